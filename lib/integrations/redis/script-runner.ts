import { hash } from 'node:crypto';
import type { RedisConnection } from './redis.connection';

export interface Script {
  source: string;
  sha: string;
}

/**
 * `body` has its own arguments in `args` and gives a list of strings. It sends commands with `call`, whose error names
 * the command, as Redis's own does not before 7.2; or with `try`, which gives nil for a key of another type.
 */
export function script(body: string): Script {
  const source = `
local function send(mayBeOtherType, command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if mayBeOtherType and string.find(reply.err, 'WRONGTYPE', 1, true) then return nil end
  error(reply.err .. ' (' .. command .. ', in a script)', 0)
end
local function call(...) return send(false, ...) end
local function try(...) return send(true, ...) end
local function whole(number) return string.format('%.0f', number) end
local function run(args, time)
${body}
end
local ok, reply = pcall(function()
  local time = call('TIME')
  local clock = time[1] * 1000 + math.floor(time[2] / 1000)
  if clock > tonumber(ARGV[1]) then return { whole(clock) } end
  return { whole(clock), run({ unpack(ARGV, 2) }, time) }
end)
return ok and reply or { err = tostring(reply) }`;
  return { source, sha: hash('sha1', source) };
}

/**
 * Runs scripts with a deadline that Redis checks. A command that was given up may still sit in a socket's buffer or
 * a client's queue; when it arrives at last, it does nothing.
 */
export class ScriptRunner {
  /** Redis's clock minus `performance.now()`, corrected by each reply. */
  private clockOffset = Date.now() - performance.now();

  constructor(private readonly connection: RedisConnection) {}

  run(script: Script, keys: string[], args: string[]): Promise<string[]> {
    return this.connection.limit.run((deadline) => this.runBefore(deadline, script, keys, args));
  }

  async runBefore(deadline: number, script: Script, keys: string[], args: string[]): Promise<string[]> {
    // A script that is refused while there is still time has met a clock ahead of ours, and is sent again.
    for (;;) {
      const allArgs = [String(Math.ceil(deadline + this.clockOffset)), ...args];
      const send = (name: 'eval' | 'evalsha', code: string): Promise<unknown> =>
        this.connection.send({ name, head: [code, String(keys.length)], keys, args: allArgs }, deadline);
      const [clock, result] = (await send('evalsha', script.sha).catch((error: Error) => {
        if (!error.message.startsWith('NOSCRIPT')) throw error;
        return send('eval', script.source);
      })) as [string, string[]?];
      this.clockOffset = Number(clock) - performance.now();
      if (result) return result;
    }
  }
}
