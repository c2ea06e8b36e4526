import assert from 'node:assert/strict';
import { heapMegabytes, serve } from './support.mjs';

const [name, workload, sizeText] = process.argv.slice(2);
const size = Number(sizeText);
const ACTIONS = ['read', 'create', 'update', 'delete', 'approve'];
const flat = (text) => Buffer.from(text).toString();

/** All of `names` hold the grants. */
async function lastSubjectOf(names, grants) {
  const { SecurityManager, SimpleAccountRealm, Subject } = await import('nestjs-shiro');
  const permissions = grants.map((grant) => grant.join(':'));
  const accounts = names.map((username) => ({ username, password: 'p', permissions }));
  const manager = new SecurityManager({ realms: [new SimpleAccountRealm(accounts)] });
  let user;
  for (const name of names) user = await manager.subjectFor(name);
  // As Nest injects it: it looks the caller up at every check.
  const injected = new Subject();
  return (use) => user.execute(() => use((question) => injected.isPermitted(question.text)));
}

/** Each takes grants as [resource, action], and runs `use` with its check. A question has both of the forms. */
const CONTESTANTS = {
  async PermissionSet(grants) {
    const set = new (await import('nestjs-shiro')).PermissionSet(grants.map((grant) => grant.join(':')));
    return (use) => use((question) => set.implies(question.text));
  },
  'subject, own grants': (grants) => lastSubjectOf(['ann'], grants),
  'subject, shared grants': (grants) => lastSubjectOf(['ann', 'bob'], grants),
  async CASL(grants) {
    const ability = (await import('@casl/ability')).createMongoAbility(
      grants.map(([subject, action]) => ({ subject, action })),
    );
    return (use) => use((question) => ability.can(question.action, question.resource));
  },
  async 'shiro-trie'(grants) {
    const trie = (await import('shiro-trie')).default.newTrie();
    for (const grant of grants) trie.add(grant.join(':'));
    return (use) => use((question) => trie.check(question.text));
  },
  async casbin(grants) {
    const { newEnforcer, newModelFromString } = await import('casbin');
    const model =
      '[request_definition]\nr = obj, act\n[policy_definition]\np = obj, act\n[policy_effect]\ne = some(where (p.eft == allow))\n[matchers]\nm = r.obj == p.obj && r.act == p.act';
    const enforcer = await newEnforcer(newModelFromString(model));
    await enforcer.addPolicies(grants);
    return (use) => use((question) => enforcer.enforceSync(question.resource, question.action));
  },
  async Set(grants) {
    const set = new Set(grants.map((grant) => flat(grant.join(':'))));
    return (use) => use((question) => set.has(question.text));
  },
};

const grants = Array.from({ length: size }, (_, index) => [`resource${Math.floor(index / 5)}`, ACTIONS[index % 5]]);
let seed = 1;
let freshId = 0;
const pick = () => grants[(seed = (seed * 48271) % 2147483647) % size];

/** Even ones are hits. A miss asks for an action, or on a resource, that is not granted. */
function question(index) {
  const [granted, allowed] = pick();
  const resource = flat(index % 4 === 1 ? `${granted}x` : granted);
  const action = flat(index % 4 === 3 ? 'export' : allowed);
  return {
    resource,
    action,
    text: flat(workload === 'fresh' ? `${resource}:${action}:${++freshId}` : `${resource}:${action}`),
  };
}

const questions = (count) => Array.from({ length: count }, (_, index) => question(index));

function pass(check, asked) {
  let wrong = 0;
  for (let index = 0; index < asked.length; index++) if (check(asked[index]) !== (index % 2 === 0)) wrong++;
  assert.equal(wrong, 0, `${name} gave wrong answers`);
}

const withCheck = await CONTESTANTS[name](grants);
const repeated = questions(name === 'casbin' ? 100 : 1000);

/** Nanoseconds a check. */
function round(check) {
  let elapsed = 0;
  let count = 0;
  while (elapsed < 150) {
    const asked = workload === 'fresh' ? questions(10_000) : repeated;
    const start = performance.now();
    pass(check, asked);
    elapsed += performance.now() - start;
    count += asked.length;
  }
  return (elapsed * 1e6) / count;
}

withCheck(round);
const heapAtStart = heapMegabytes();
serve('ready', (wanted) =>
  wanted === 'round' ? withCheck(round) : { growth: heapMegabytes() - heapAtStart, strings: freshId },
);
