import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

export const run = promisify(execFile);

export function findProgram(name: string) {
  return [...process.env.PATH!.split(delimiter), '/usr/sbin'].map((folder) => join(folder, name)).find(existsSync);
}

/** Writes key.pem and cert.pem, good for this address alone, and gives the certificate. */
export async function makeCertificate(cwd: string, address: string) {
  const kind = 'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=directory -keyout key.pem -out cert.pem';
  await run('openssl', [...kind.split(' '), '-addext', `subjectAltName=IP:${address}`], { cwd });
  return readFileSync(join(cwd, 'cert.pem'));
}

/** A server that runs in the foreground, in a process group of its own. */
export class ServerProcess {
  private child?: ChildProcess;
  private readonly killAtExit = () => this.signal('SIGKILL');

  constructor(
    private readonly command: string[],
    private readonly host: string,
    private readonly port: number,
  ) {}

  async start() {
    const [program, ...args] = this.command;
    const child = (this.child = spawn(program, args, { detached: true }));
    process.once('exit', this.killAtExit);
    let log = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (log += chunk));
    while (!(await this.isListening())) {
      if (child.exitCode !== null || child.signalCode) throw new Error(`${program} ended:\n${log}`);
      await sleep(25);
    }
  }

  async kill() {
    const { child } = this;
    process.off('exit', this.killAtExit);
    if (this.signal('SIGKILL')) await once(child!, 'exit');
  }

  signal(name: NodeJS.Signals) {
    const { child } = this;
    return child?.exitCode === null && !child.signalCode && process.kill(-child.pid!, name);
  }

  private async isListening() {
    const probe = connect(this.port, this.host);
    return once(probe, 'connect')
      .then(
        () => true,
        () => false,
      )
      .finally(() => probe.destroy());
  }
}
