import type { IoredisClient } from './redis.driver';

/**
 * Warns of a Cluster of ioredis before 5.11 with auto-pipelining, which groups scripts by their hash and not by their
 * key. It shows its age only by its connections, so one that has none yet is looked at when it is ready.
 */
export function warnOfKnownBadClient(client: Partial<IoredisClient>, warn: (message: string) => void): void {
  if (!client.isCluster) return;
  const { enableAutoPipelining, autoPipeliningIgnoredCommands: ignored } = client.options ?? {};
  if (!enableAutoPipelining || ['eval', 'evalsha'].every((command) => ignored?.includes(command))) return;
  const look = (): void => {
    const [node] = client.nodes?.() ?? [];
    // The method came with 5.11. A version number would not survive bundling.
    if (!node || '_getServerAddress' in node) return;
    warn(
      'ioredis before 5.11 sends scripts to the wrong Cluster node under enableAutoPipelining, so logins and requests ' +
        "fail with 503. Upgrade ioredis, or set autoPipeliningIgnoredCommands: ['eval', 'evalsha'].",
    );
  };
  if (client.nodes?.().length) look();
  else client.once?.('ready', look);
}
