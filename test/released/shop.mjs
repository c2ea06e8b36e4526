// One application, run on a release by record.mjs and on today's code by the tests.

export const PASSWORD = 'correct horse';
export const ALICE = { id: 7, name: 'Alice Ångström', teams: ['north'] };
export const ATTRIBUTES = {
  cart: [7, 9],
  note: 'Grüße, 世界 🙂 "quoted" \\ / \u0000',
  nested: { none: null, empty: [], blank: {}, large: Number.MAX_SAFE_INTEGER, flag: false },
};

function realmOf(shiro, name, accounts, asked) {
  const find = (principal) =>
    Object.values(accounts).find(
      (account) => (account.principal.id ?? account.principal) === (principal.id ?? principal),
    );
  return {
    name,
    accounts,
    credentialsMatcher: new shiro.SimpleCredentialsMatcher(),
    supports: () => true,
    doGetAuthenticationInfo({ username }) {
      asked.accounts.push(`${name}:${username}`);
      const account = accounts[username];
      return account && { principal: account.principal, credentials: account.password ?? PASSWORD };
    },
    doGetAuthorizationInfo(principal) {
      asked.grants.push(`${name}:${principal.id ?? principal}`);
      return find(principal);
    },
    acceptsRemembered: (principal) => find(principal) !== undefined,
  };
}

function controllerOf(shiro, { Body, Controller, Get, Post }) {
  const subject = () => shiro.SecurityUtils.getSubject();
  const routes = {
    login: ({ username, password = PASSWORD, rememberMe }) =>
      subject().login(new shiro.UsernamePasswordToken(username, password, { rememberMe })),
    logout: () => subject().logout(),
    attribute: ({ name, value }) => subject().getSession().setAttribute(name, value),
    timeout: ({ timeout }) => subject().getSession().setTimeout(timeout),
    'run-as': ({ principal }) => subject().runAs(principal),
    release: async () => void (await subject().releaseRunAs()),
  };

  class ShopController {
    who() {
      const session = subject().getSession();
      return {
        principals: subject().getPrincipals(),
        realm: subject().getRealmName(),
        original: subject().isRunAs() ? subject().getOriginalPrincipal() : undefined,
        authenticated: subject().isAuthenticated(),
        remembered: subject().isRemembered(),
        ...subject().getGrants(),
        handle: session.getHandle(),
        attributes: Object.fromEntries(session.getAttributeNames().map((name) => [name, session.getAttribute(name)])),
      };
    }

    me() {}
  }

  const { prototype } = ShopController;
  const decorate = (name, ...decorators) =>
    Object.defineProperty(
      prototype,
      name,
      Reflect.decorate(decorators, prototype, name, Object.getOwnPropertyDescriptor(prototype, name)),
    );
  decorate('who', shiro.Public(), Get('who'));
  decorate('me', shiro.RequiresAuthentication(), Get('me'));
  for (const [name, handler] of Object.entries(routes)) {
    prototype[name] = handler;
    Body()(prototype, name, 0);
    decorate(name, shiro.Public(), Post(name));
  }
  return Reflect.decorate([Controller()], ShopController);
}

/** `shiro`, `common` and `core` are the packages to run on. `options` are added to ShiroModule's. */
export async function startShop(
  { shiro, common, core },
  { store, cache, realms = [], controllers = [], options = {} },
) {
  const asked = { accounts: [], grants: [] };
  const plain = ['bob', 'dave', 'erin', 'frank', 'gina', 'hank', 'ivan'].map((name) => [name, { principal: name }]);
  const staff = realmOf(
    shiro,
    'staff',
    {
      ...Object.fromEntries(plain),
      alice: { principal: ALICE, roles: ['clerk'], permissions: ['order:read', 'order:update:7'] },
      admin: { principal: 'admin', roles: ['admin'], permissions: ['*'] },
      carol: { principal: 'carol', roles: ['buyer'] },
      rita: { principal: 'rita', roles: ['reader'] },
    },
    asked,
  );
  const partners = realmOf(shiro, 'partners', { carol: { principal: 42, roles: ['partner'] } }, asked);
  const problems = [];
  const record = (message) => void problems.push(message);

  class ShopModule {}
  common.Module({
    controllers: [controllerOf(shiro, common), ...controllers],
    imports: [
      shiro.ShiroModule.forRoot({
        realms: [staff, partners, ...realms],
        store,
        cache: { manager: cache, ttl: 10 * 60_000, authentication: true },
        session: { maxPerUser: 2 },
        throttle: { maxAttempts: 3, maxAttemptsPerAccount: 6 },
        logger: { error: record, warn: record, log() {}, debug() {} },
        ...options,
      }),
    ],
  })(ShopModule);

  const app = await core.NestFactory.create(ShopModule, {
    logger: false,
    abortOnError: false,
    forceCloseConnections: true,
  });
  app.set('trust proxy', true);
  await app.listen(0, '127.0.0.1');
  // Only what is logged from here on is about the records. On sql.js the boot warns that the store is not shared.
  problems.length = 0;
  const { port } = app.getHttpServer().address();
  return { app, port, manager: app.get(shiro.SecurityManager), staff, asked, problems };
}
