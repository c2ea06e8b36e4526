/* eslint-disable @typescript-eslint/no-require-imports --
   A bundler follows only a literal require(), and lets its package be absent only directly inside a try. */
import type { IoredisClient, NodeRedisClient } from './redis.driver';

export interface NodeRedisModule {
  createClient(options: object): NodeRedisClient;
}

export type IoredisModule = new (url: string, options: object) => IoredisClient;

interface NotLoaded {
  failure: string;
}

export function loadNodeRedis(): NodeRedisModule | NotLoaded {
  try {
    const redis = require('redis') as NodeRedisModule;
    // Version 3 has another interface, and other packages still bring it along.
    return 'createCluster' in redis ? redis : { failure: 'it is older than 4' };
  } catch (error) {
    return notLoaded(error);
  }
}

export function loadIoredis(): IoredisModule | NotLoaded {
  try {
    return require('ioredis') as IoredisModule;
  } catch (error) {
    return notLoaded(error);
  }
}

function notLoaded(error: unknown): NotLoaded {
  return { failure: String(error).replace(/\n.*/s, '') };
}
