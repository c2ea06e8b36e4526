export { RedisCacheAdapter, type RedisCacheAdapterOptions } from './redis-cache.adapter';
