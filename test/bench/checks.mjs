import { interleave, median, printTable, printTarget, ratios, spread, startContestant } from './support.mjs';

const SIZES = [10, 1000, 100_000];
const ROUNDS = 9;
const OURS = ['PermissionSet', 'subject, own grants', 'subject, shared grants'];

async function race(title, workload, names) {
  const results = [];
  const heaps = [];
  for (const size of SIZES) {
    // casbin scans its rules, and would take minutes.
    const entered = names.filter((name) => name !== 'casbin' || size <= 1000);
    const contestants = {};
    for (const name of entered)
      contestants[name] = await startContestant('checks.contestant.mjs', name, workload, size);
    results.push(await interleave(entered, ROUNDS, (name) => contestants[name].ask('round')));
    heaps.push(await contestants.PermissionSet.ask('heap'));
    for (const contestant of Object.values(contestants)) contestant.stop();
  }
  const rows = names.map((name) => [
    name,
    ...results.map((result) => (result[name] ? spread(result[name]) : 'not run')),
  ]);
  printTable(title, ['ns a check', ...SIZES.map((size) => `${size.toLocaleString('en')} grants`)], rows);
  console.log();
  const target = (ours, peer, factor) => {
    const speeds = results.map((result) => median(ratios(result[peer], result[ours])));
    printTarget(
      `${ours} at ${factor}× ${peer}'s speed`,
      speeds.map((speed) => `${speed.toFixed(2)}×`).join(' / '),
      speeds.every((speed) => speed >= factor),
    );
  };
  return { target, heaps };
}

export async function checks() {
  const repeated = await race('One check', 'repeated', [...OURS, 'CASL', 'shiro-trie', 'casbin', 'Set']);
  for (const name of OURS) repeated.target(name, 'CASL', 2);

  const { target, heaps } = await race('One check of a string never seen before', 'fresh', [...OURS, 'shiro-trie']);
  target('PermissionSet', 'shiro-trie', 2);
  const figure = heaps
    .map(({ growth, strings }) => `${growth.toFixed(1)} MB after ${(strings / 1e6).toFixed(1)} million`)
    .join(' / ');
  printTarget(
    'heap growth under 10 MB',
    figure,
    heaps.every(({ growth }) => growth < 10),
  );
}
