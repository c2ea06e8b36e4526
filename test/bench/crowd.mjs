import { interleave, median, printTable, printTarget, ratios, spread, startContestantWith } from './support.mjs';

const USERS = 10_000;
/** What Node allows itself in a container of 512 MB. */
const SMALL_HEAP = ['--max-old-space-size=256'];

const start = (crowd = {}, flags = []) => startContestantWith(flags, 'crowd.contestant.mjs', JSON.stringify(crowd));

async function runOnce(task, argument, crowd, flags) {
  const contestant = await start(crowd, flags);
  return contestant.ask([task, argument]).finally(contestant.stop);
}

async function memory() {
  const crowds = {
    'one of ten roles': {},
    'all ten roles': { rolesHeld: 10 },
    'ten of fifty roles': { roleCount: 50, rolesHeld: 10 },
    'ten of fifty roles, listed in any order': { roleCount: 50, rolesHeld: 10, isShuffled: true },
  };
  const rows = [];
  for (const [name, crowd] of Object.entries(crowds)) rows.push([name, await runOnce('memory', USERS, crowd)]);
  printTable(
    'The cached grants of 10,000 users',
    ['', 'MB'],
    rows.map(([name, size]) => [name, size.toFixed(1)]),
  );
  console.log();
  printTarget('one of ten roles in 40 MB', rows[0][1].toFixed(1), rows[0][1] <= 40);
}

async function flood() {
  const floods = {
    '100,000 users': [10 * USERS, {}],
    '2,000 users with 1,000 grants of their own each': [USERS / 5, { ownCount: 1000 }],
  };
  const rows = [];
  for (const [name, [users, crowd]] of Object.entries(floods)) {
    const { heap, peak } = await runOnce('flood', users, crowd, SMALL_HEAP);
    rows.push([name, heap.toFixed(0), peak.toFixed(0)]);
  }
  printTable(
    'Logged in, with a heap limit of 256 MB',
    ['', 'sessions and caches, MB', 'the process at its peak, MB'],
    rows,
  );
  console.log();
  printTarget(
    '512 MB',
    rows.map(([, , peak]) => peak).join(' / '),
    rows.every(([, , peak]) => peak < 512),
  );
}

async function coldLoad() {
  const contestants = { 'nestjs-shiro': await start(), CASL: await start() };
  const names = Object.keys(contestants);
  const measure = (name) => contestants[name].ask(['coldLoad', name]);
  await interleave(names, 1, measure);
  const results = await interleave(names, 9, measure);
  for (const contestant of Object.values(contestants)) contestant.stop();
  printTable(
    "One user's cold load",
    ['', 'CPU, ms'],
    names.map((name) => [name, spread(results[name], 2)]),
  );
  console.log();
  const share = median(ratios(results['nestjs-shiro'], results.CASL));
  printTarget("half of CASL's", share.toFixed(2), share <= 0.5);
}

export async function crowd() {
  await memory();
  await coldLoad();
  await flood();
  const { most, seconds } = await runOnce('reload', 5000);
  printTable('5,000 users reload at once', ['most realm calls at a time', 'seconds'], [[most, seconds.toFixed(1)]]);
}

export async function pauses() {
  const works = { 'compiling 100,000 grants': ['compile', 100_000], 'reloading 10,000 URL rules': ['rules', 10_000] };
  const results = await interleave(Object.keys(works), 5, (name) => runOnce(...works[name]));
  const of = (name, key) => results[name].map((round) => round[key]);
  printTable(
    'Long work',
    ['', 'longest pause, ms', 'in all, ms'],
    Object.keys(works).map((name) => [name, spread(of(name, 'pause')), spread(of(name, 'whole'))]),
  );
  console.log();
  const longest = Math.max(...Object.keys(works).flatMap((name) => of(name, 'pause')));
  printTarget('no pause over 50 ms', longest.toFixed(0), longest < 50);
}
