import { type IncomingHttpHeaders, request } from 'node:http';

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  body: any;
}

export interface Send {
  headers?: Record<string, string>;
  json?: unknown;
  form?: Record<string, string>;
  raw?: string;
}

export const PAGE = { accept: 'text/html,application/xhtml+xml,*/*;q=0.8' };

/** An HTTP client with a cookie jar. It sends the request target exactly as given, and follows no redirect. */
export class Visitor {
  constructor(
    readonly port: number,
    readonly cookies = new Map<string, string>(),
  ) {}

  /** Another client with the same cookies, or with only those named. */
  copy(...names: string[]) {
    return new Visitor(
      this.port,
      new Map([...this.cookies].filter(([name]) => names.length === 0 || names.includes(name))),
    );
  }

  get(path: string, headers?: Record<string, string>) {
    return this.send('GET', path, { headers });
  }

  post(path: string, json?: unknown, headers?: Record<string, string>) {
    return this.send('POST', path, { json, headers });
  }

  async status(path: string, method = 'GET') {
    return (await this.send(method, path)).status;
  }

  send(method: string, path: string, { headers = {}, json, form, raw }: Send = {}): Promise<Reply> {
    const payload = raw ?? (form ? new URLSearchParams(form).toString() : JSON.stringify(json));
    const all: Record<string, string> = {};
    if (this.cookies.size > 0) all.cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    if (payload !== undefined) all['content-type'] = form ? 'application/x-www-form-urlencoded' : 'application/json';
    return new Promise((resolve, reject) => {
      const options = {
        host: '127.0.0.1',
        port: this.port,
        method,
        path,
        headers: { ...all, ...headers },
        agent: false,
      };
      const outgoing = request(options, (incoming) => {
        const chunks: Buffer[] = [];
        incoming.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        incoming.on('end', () => {
          this.keep(incoming.headers['set-cookie'] ?? []);
          const text = Buffer.concat(chunks).toString();
          const body = text && incoming.headers['content-type']?.includes('json') ? JSON.parse(text) : undefined;
          resolve({ status: incoming.statusCode!, headers: incoming.headers, text, body });
        });
      });
      outgoing.on('error', reject).end(payload);
    });
  }

  private keep(lines: string[]) {
    for (const line of lines) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)!;
      if (/max-age=0/i.test(line)) this.cookies.delete(name);
      else this.cookies.set(name, value);
    }
  }
}
