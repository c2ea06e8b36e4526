import { type ChildProcess, execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, onTestFinished, vi } from 'vitest';

export const HOST = '127.0.0.1';

const hasRedis = ['redis-server', 'redis-cli'].every((program) => spawnSync(program, ['--version']).status === 0);
if (!hasRedis)
  process.stderr.write('Skipping the Redis tests: put redis-server and redis-cli on the PATH to run them.\n');

export const describeWithRedis = hasRedis ? describe : describe.skip;

/** Retries `check` until it passes. */
export function eventually<T>(check: () => T | Promise<T>, timeout = 25_000): Promise<T> {
  return vi.waitFor(check, { timeout, interval: 50 });
}

/** Below the range that systems hand out, so that no other socket takes the port while its server is down. */
async function freePort(): Promise<number> {
  for (;;) {
    const port = 12_000 + Math.floor(Math.random() * 18_000);
    const probe = createServer().listen(port, HOST);
    const isFree = await once(probe, 'listening').then(
      () => true,
      () => false,
    );
    await new Promise((resolve) => probe.close(resolve));
    if (isFree) return port;
  }
}

/** A redis-server process of the test's own. */
export class RedisServer {
  private child?: ChildProcess;
  private readonly folder = mkdtempSync(join(tmpdir(), 'shiro-redis-'));
  private readonly killAtExit = () => this.child?.kill('SIGKILL');

  private constructor(
    readonly port: number,
    private readonly flags: string[],
  ) {}

  static async start(config: string[] = [], flags: string[] = []) {
    const server = new RedisServer(await freePort(), flags);
    const lines = [
      `port ${server.port}`,
      `bind ${HOST}`,
      ...(flags.includes('--sentinel') ? [] : ['save ""']),
      ...config,
    ];
    writeFileSync(join(server.folder, 'redis.conf'), lines.join('\n'));
    await server.restart();
    return server;
  }

  /** Stopped when the test ends. */
  static async forTest(config?: string[], flags?: string[]) {
    const server = await RedisServer.start(config, flags);
    onTestFinished(() => server.stop());
    return server;
  }

  get url() {
    return `redis://${HOST}:${this.port}`;
  }

  async cli(...words: (string | number)[]): Promise<string> {
    const { stdout } = await promisify(execFile)('redis-cli', ['-h', HOST, '-p', `${this.port}`, ...words.map(String)]);
    return stdout.trim();
  }

  async keys(pattern = '*') {
    return (await this.cli('--scan', '--pattern', pattern)).split('\n').filter(Boolean).sort();
  }

  /** The commands that ran during `work`, those inside scripts too, with their counts. */
  async commandsDuring(work: () => Promise<unknown>): Promise<Record<string, number>> {
    await this.cli('CONFIG', 'RESETSTAT');
    await work();
    const counts = [...(await this.cli('INFO', 'commandstats')).matchAll(/cmdstat_(\S+):calls=(\d+)/g)];
    return Object.fromEntries(
      counts.filter(([, name]) => !name.startsWith('config')).map(([, name, calls]) => [name, +calls]),
    );
  }

  /** Not counting the one that asks. */
  async connections() {
    return (await this.cli('CLIENT', 'LIST')).split('\n').length - 1;
  }

  /** With the data of the last SAVE, if any. */
  async restart() {
    await this.kill();
    const child = (this.child = spawn('redis-server', [join(this.folder, 'redis.conf'), ...this.flags], {
      cwd: this.folder,
    }));
    process.once('exit', this.killAtExit);
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.stdout.on('data', (chunk) => /ready to accept connections|\+monitor/i.test((log += chunk)) && resolve());
      child.stderr.on('data', (chunk) => (log += chunk));
      child.once('close', () => reject(new Error(`redis-server ended:\n${log}`)));
    });
  }

  async kill() {
    const { child } = this;
    this.child = undefined;
    process.off('exit', this.killAtExit);
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  freeze() {
    this.child!.kill('SIGSTOP');
  }

  thaw() {
    this.child!.kill('SIGCONT');
  }

  async stop() {
    await this.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}

function groupOf(servers: RedisServer[]) {
  return { servers, stop: async () => void (await Promise.all(servers.map((server) => server.stop()))) };
}

/** Three masters. */
export async function startCluster() {
  const cluster = groupOf([]);
  const slots = [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ];
  try {
    const buses: number[] = [];
    for (const range of slots) {
      buses.push(await freePort());
      const server = await RedisServer.start([
        'cluster-enabled yes',
        `cluster-port ${buses.at(-1)}`,
        `cluster-announce-ip ${HOST}`,
      ]);
      cluster.servers.push(server);
      await server.cli('CLUSTER', 'ADDSLOTSRANGE', ...range);
      await server.cli('CLUSTER', 'MEET', HOST, cluster.servers[0].port, buses[0]);
    }
    for (const server of cluster.servers) await untilInfo(server, ['CLUSTER', 'INFO'], /cluster_state:ok/);
    return cluster;
  } catch (error) {
    await cluster.stop();
    throw error;
  }
}

/** Gives the cluster's last master a replica, which takes over 2 s after that master stops answering. */
export async function addReplica({ servers }: { servers: RedisServer[] }) {
  const master = servers.at(-1)!;
  const replica = await RedisServer.start([
    'cluster-enabled yes',
    `cluster-port ${await freePort()}`,
    `cluster-announce-ip ${HOST}`,
  ]);
  servers.push(replica);
  const busPort = (await master.cli('CONFIG', 'GET', 'cluster-port')).split('\n')[1];
  await replica.cli('CLUSTER', 'MEET', HOST, master.port, busPort);
  for (const server of servers)
    await server.cli('CONFIG', 'SET', 'cluster-node-timeout', 2000, 'repl-diskless-sync-delay', 0);
  await untilInfo(replica, ['CLUSTER', 'REPLICATE', await master.cli('CLUSTER', 'MYID')], /OK/);
  await untilInfo(replica, ['INFO', 'replication'], /master_link_status:up/);
  for (const server of servers) await untilInfo(server, ['CLUSTER', 'NODES'], /slave/);
  return { master, replica };
}

/** A master, its replica and one Sentinel, which knows them as `main`. */
export async function startSentinel({ downAfter = 30_000 } = {}) {
  const group = groupOf([]);
  const add = async (config: string[], flags?: string[]) =>
    group.servers[group.servers.push(await RedisServer.start(config, flags)) - 1];
  try {
    const master = await add(['repl-diskless-sync-delay 0']);
    const replica = await add([`replicaof ${HOST} ${master.port}`]);
    await untilInfo(replica, ['INFO', 'replication'], /master_link_status:up/);
    const watch = [
      `monitor main ${HOST} ${master.port} 1`,
      `down-after-milliseconds main ${downAfter}`,
      'failover-timeout main 3000',
    ];
    const sentinel = await add(
      watch.map((line) => `sentinel ${line}`),
      ['--sentinel'],
    );
    await untilInfo(sentinel, ['SENTINEL', 'REPLICAS', 'main'], /master-link-status\nok/);
    return { ...group, master, replica, sentinel };
  } catch (error) {
    await group.stop();
    throw error;
  }
}

export function untilInfo(server: RedisServer, words: string[], expected: RegExp) {
  return eventually(async () => {
    const text = await server.cli(...words);
    if (!expected.test(text)) throw new Error(`${words.join(' ')} does not show ${expected}:\n${text}`);
  });
}

/** The network between one client and `server`, for a test to break. Closed when the test ends. */
export async function startLink(server: RedisServer) {
  const sockets = new Set<Socket>();
  let isCut = false;
  const proxy = createServer((near) => {
    if (isCut) return void near.destroy();
    const far = connect(server.port, HOST);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
    }
  }).listen(0, HOST);
  await once(proxy, 'listening');
  const cut = () => {
    isCut = true;
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => void (cut(), proxy.close()));
  const { port } = proxy.address() as AddressInfo;
  return {
    port,
    url: `redis://${HOST}:${port}`,
    cut,
    mend: () => void (isCut = false),
    /** The connections of this moment stay open and carry nothing more. New ones work. */
    swallow: () => sockets.forEach((socket) => socket.unpipe().resume()),
  };
}
