import { interleave, median, printTable, printTarget, ratios, spread, startContestant } from './support.mjs';

const KINDS = [1, 100];
const NAMES = ['isPermittedOn', 'CASL'];

export async function records() {
  const results = [];
  for (const kinds of KINDS) {
    const contestants = {};
    for (const name of NAMES) contestants[name] = await startContestant('records.contestant.mjs', name, kinds);
    results.push(await interleave(NAMES, 9, (name) => contestants[name].ask('round')));
    for (const contestant of Object.values(contestants)) contestant.stop();
  }
  printTable(
    'One check on a record',
    ['ns a check', ...KINDS.map((kinds) => `${3 * kinds} rules`)],
    NAMES.map((name) => [name, ...results.map((result) => spread(result[name]))]),
  );
  console.log();
  const speeds = results.map((result) => median(ratios(result.CASL, result.isPermittedOn)));
  const figure = speeds.map((speed) => `${speed.toFixed(2)}×`).join(' / ');
  printTarget("isPermittedOn at 1.5× CASL's speed", figure, Math.min(...speeds) >= 1.5);
}
