// Users who hold roles of 300 permissions, and one permission of their own each.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { SecurityManager, SimpleCredentialsMatcher, UsernamePasswordToken } from 'nestjs-shiro';
import { heapMegabytes, longestPause, serve } from './support.mjs';

const ACTIONS = ['read', 'create', 'update', 'delete', 'approve'];
const { roleCount = 10, rolesHeld = 1, isShuffled, ownCount = 1 } = JSON.parse(process.argv[2] ?? '{}');

function randomFor(user) {
  let state = (Math.imul(user + 1, 0x9e3779b1) >>> 1) % 2147483646 || 1;
  return (below) => (state = (state * 48271) % 2147483647) % below;
}

function shuffle(items, random) {
  for (let index = items.length - 1; index > 0; index--) {
    const other = random(index + 1);
    [items[index], items[other]] = [items[other], items[index]];
  }
  return items;
}

const rolesOf = (user) => shuffle([...Array(roleCount).keys()], randomFor(user)).slice(0, rolesHeld);

/** As from a database, every load makes its strings anew. `make` gives a grant from its resource and action. */
function grantsOf(user, make) {
  const grants = [];
  for (const role of rolesOf(user)) {
    for (let index = 0; index < 300; index++)
      grants.push(make(`area${role}-item${Math.floor(index / 5)}`, ACTIONS[index % 5]));
  }
  for (let index = 0; index < ownCount; index++) grants.push(make(`inbox${user}-${index}`, 'read'));
  return isShuffled ? shuffle(grants, randomFor(user)) : grants;
}

const infoOf = (user) => ({
  roles: rolesOf(user).map((role) => `role${role}`),
  permissions: grantsOf(user, (resource, action) => `${resource}:${action}`),
});

function managerWith(doGetAuthorizationInfo, options) {
  const realm = {
    name: 'bench',
    credentialsMatcher: new SimpleCredentialsMatcher(),
    supports: () => true,
    doGetAuthenticationInfo: ({ username }) => ({ principal: Number(username), credentials: 'secret' }),
    doGetAuthorizationInfo,
  };
  return new SecurityManager({ realms: [realm], ...options });
}

function checkAnswers(user, can) {
  assert.deepEqual(
    [
      can(`area${rolesOf(user).at(-1)}-item59`, 'approve'),
      can(`inbox${user}-0`, 'read'),
      can(`inbox${user + 1}-0`, 'read'),
    ],
    [true, true, false],
  );
}

const checkSubject = (user, subject) =>
  checkAnswers(user, (resource, action) => subject.isPermitted(`${resource}:${action}`));

let nextUser = 0;
let loadOne;

const LOADERS = {
  async 'nestjs-shiro'() {
    const manager = managerWith(infoOf);
    return async (user) => checkSubject(user, await manager.subjectFor(user));
  },
  async CASL() {
    const { createMongoAbility } = await import('@casl/ability');
    const kept = [];
    return (user) => {
      const ability = createMongoAbility(grantsOf(user, (subject, action) => ({ subject, action })));
      checkAnswers(user, (resource, action) => ability.can(action, resource));
      // For the user's next request, as our cache does.
      kept.push(ability);
    };
  },
};

const TASKS = {
  /** With every user cached, and their memos in use. */
  async memory(users) {
    let loads = 0;
    const start = heapMegabytes();
    const manager = managerWith((user) => (loads++, infoOf(user)));
    for (let round = 0; round < 2; round++) {
      for (let user = 0; user < users; user++) {
        const subject = await manager.subjectFor(user);
        for (let check = 0; check < 10; check++) checkSubject(user, subject);
        if (user % 100 === 0) await nextTurn();
      }
    }
    const megabytes = heapMegabytes() - start;
    assert.equal(loads, users);
    await manager.close();
    return megabytes;
  },

  /** Each user logs in, and stays so. */
  async flood(users) {
    const start = heapMegabytes();
    const manager = managerWith(infoOf);
    for (let user = 0; user < users; user++) {
      const subject = manager.createSubject();
      await subject.login(new UsernamePasswordToken(String(user), 'secret'));
      checkSubject(user, subject);
      if (user % 20 === 0) await nextTurn();
    }
    const heap = heapMegabytes() - start;
    assert.equal((await manager.sessions.list(0)).length, 1);
    return { heap, peak: process.resourceUsage().maxRSS / 1024 };
  },

  /** Milliseconds of CPU a user, on all threads. */
  async coldLoad(name) {
    loadOne ??= await LOADERS[name]();
    const start = process.cpuUsage();
    for (let count = 0; count < 500; count++) await loadOne(nextUser++);
    const { user, system } = process.cpuUsage(start);
    return (user + system) / 1000 / 500;
  },

  /** All at once, against a realm that takes 5 ms. */
  async reload(users) {
    let [running, most] = [0, 0];
    const manager = managerWith(async (user) => {
      most = Math.max(most, ++running);
      await sleep(5);
      running--;
      return infoOf(user);
    });
    const subjects = [];
    const logIn = async (user) => {
      subjects[user] = manager.createSubject();
      await subjects[user].login(new UsernamePasswordToken(String(user), 'secret'));
    };
    await Promise.all(Array.from({ length: users }, (_, user) => logIn(user)));
    most = 0;
    await manager.clearCachedAuthorization();
    const start = performance.now();
    await Promise.all(subjects.map((subject) => subject.refresh()));
    const seconds = (performance.now() - start) / 1000;
    subjects.forEach((subject, user) => checkSubject(user, subject));
    return { most, seconds };
  },

  async compile(count) {
    const permissions = Array.from({ length: count }, (_, id) =>
      Buffer.from(`order:${ACTIONS[id % 5]}:${id}`).toString(),
    );
    const manager = managerWith(() => ({ permissions }));
    const start = performance.now();
    const pause = await longestPause(async () => assert.ok((await manager.subjectFor(1)).isPermitted('order:read:5')));
    return { pause, whole: performance.now() - start };
  },

  async rules(count) {
    const [{ NestFactory }, { ShiroModule, SimpleAccountRealm }] = await Promise.all(
      ['@nestjs/core', 'nestjs-shiro'].map((name) => import(name)),
    );
    const patternOf = (index) => [`/area${index}/**`, `/orders/*/part${index}`, `/*/section${index}/*.js`][index % 3];
    const rules = Array.from({ length: count }, (_, index) => [patternOf(index), `authc, perms["area${index}:read"]`]);
    const realms = [new SimpleAccountRealm([{ username: 'ann', password: 'secret' }])];
    const app = await NestFactory.create(ShiroModule.forRoot({ realms, filterChain: () => rules }), { logger: false });
    await app.init();
    const start = performance.now();
    const pause = await longestPause(() => app.get(SecurityManager).reloadFilterChain());
    return { pause, whole: performance.now() - start };
  },
};

serve('ready', ([task, argument]) => TASKS[task](argument));
