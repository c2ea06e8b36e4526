import { Attribute, Change, type Client } from 'ldapts';

/** Changes a directory as its administrator. */
export class Editor {
  constructor(
    private readonly newClient: () => Client,
    private readonly name: string,
    private readonly password: string,
  ) {}

  async add(dn: string, attributes: Record<string, string | string[]>) {
    await this.use((client) => client.add(dn, attributes));
    return dn;
  }

  /** No values remove the attribute. */
  set(dn: string, type: string, ...values: string[] | Buffer[]) {
    const change = new Change({ operation: 'replace', modification: new Attribute({ type, values }) });
    return this.use((client) => client.modify(dn, change));
  }

  remove(dn: string) {
    return this.use((client) => client.del(dn));
  }

  rename(dn: string, to: string) {
    return this.use((client) => client.modifyDN(dn, to));
  }

  async use<T>(work: (client: Client) => Promise<T>) {
    const client = this.newClient();
    try {
      await client.bind(this.name, this.password);
      return await work(client);
    } finally {
      await client.unbind();
    }
  }
}
