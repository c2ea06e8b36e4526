// Of each kind of thing, a user reads all, and updates their own drafts and their teams', unless locked and dear.
import assert from 'node:assert/strict';
import { serve } from './support.mjs';

const [name, kindCount] = process.argv.slice(2);
const kinds = Array.from({ length: Number(kindCount) }, (_, index) => `thing${index}`);

/** Each runs `use` with its check. */
const CONTESTANTS = {
  async isPermittedOn() {
    const { SecurityManager, SimpleAccountRealm, Subject } = await import('nestjs-shiro');
    const rules = kinds.flatMap((kind) => [
      { allow: `${kind}:update`, when: { ownerId: 7, status: { in: ['draft', 'open'] } } },
      { allow: `${kind}:update`, when: { teamId: { in: [1, 2] } } },
      { deny: `${kind}:update`, when: { locked: true, total: { gt: 1000 } } },
    ]);
    const permissions = kinds.map((kind) => `${kind}:read`);
    const accounts = ['bob', 'ann'].map((username) => ({ username, password: 'p', permissions, rules }));
    const manager = new SecurityManager({ realms: [new SimpleAccountRealm(accounts)] });
    // So that the permissions are shared, as in a crowd.
    await manager.subjectFor('bob');
    const user = await manager.subjectFor('ann');
    const injected = new Subject();
    return (use) => user.execute(() => use(({ template, record }) => injected.isPermittedOn(template, record)));
  },
  async CASL() {
    const rules = kinds.flatMap((subject) => [
      { action: 'read', subject },
      { action: 'update', subject, conditions: { ownerId: 7, status: { $in: ['draft', 'open'] } } },
      { action: 'update', subject, conditions: { teamId: { $in: [1, 2] } } },
      { action: 'update', subject, conditions: { locked: true, total: { $gt: 1000 } }, inverted: true },
    ]);
    const { createMongoAbility } = await import('@casl/ability');
    const ability = createMongoAbility(rules, { detectSubjectType: (record) => record.kind });
    return (use) => use(({ record }) => ability.can('update', record));
  },
};

let seed = 1;
const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
const templates = new Map(kinds.map((kind) => [kind, Buffer.from(`${kind}:update:{id}`).toString()]));
const questions = Array.from({ length: 1000 }, (_, id) => {
  const [kind, status] = [kinds[below(kinds.length)], ['draft', 'open', 'paid'][below(3)]];
  const record = {
    id,
    kind,
    status,
    ownerId: 7 + below(2),
    teamId: below(6),
    locked: below(4) === 0,
    total: below(2000),
  };
  const isAllowed = (record.ownerId === 7 && status !== 'paid') || [1, 2].includes(record.teamId);
  return { template: templates.get(kind), record, answer: isAllowed && !(record.locked && record.total > 1000) };
});

/** Nanoseconds a check. */
function round(check) {
  const start = performance.now();
  let [count, wrong] = [0, 0];
  for (; performance.now() - start < 150; count += questions.length) {
    for (const question of questions) if (check(question) !== question.answer) wrong++;
  }
  assert.equal(wrong, 0, `${name} gave wrong answers`);
  return ((performance.now() - start) * 1e6) / count;
}

const withCheck = await CONTESTANTS[name]();
withCheck(round);
serve('ready', () => withCheck(round));
