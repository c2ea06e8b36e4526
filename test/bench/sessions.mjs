import { median, printTable, printTarget, spread, startContestant } from './support.mjs';

const ROUNDS = 3;

export async function sessions() {
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const contestant = await startContestant('sessions.contestant.mjs');
    rounds.push(await contestant.ask('run'));
    contestant.stop();
  }
  const [full, after, pause] = ['full', 'after', 'pause'].map((key) => rounds.map((round) => round[key]));
  printTable(
    '100,000 sessions of 10,000 users in memory',
    ['heap, MB', 'left after expiry, MB', 'longest pause, ms'],
    [[spread(full, 1), spread(after, 1), spread(pause, 1)]],
  );
  console.log();
  printTarget('under 100 MB', median(full).toFixed(1), median(full) < 100);
  printTarget('within 5 MB of the start after expiry', median(after).toFixed(1), median(after) < 5);
  printTarget('no pause over 50 ms', Math.max(...pause).toFixed(1), Math.max(...pause) <= 50);
}
