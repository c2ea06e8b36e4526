// `npm run bench` runs them all, and `npm run bench -- checks rules` those named.
import { cpus } from 'node:os';
import { checks } from './checks.mjs';
import { crowd, pauses } from './crowd.mjs';
import { logins } from './logins.mjs';
import { records } from './records.mjs';
import { requests, rules } from './requests.mjs';
import { sessions } from './sessions.mjs';

const BENCHMARKS = { crowd, requests, rules, checks, records, pauses, sessions, logins };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) throw new Error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(BENCHMARKS).join(', ')}.`);

console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}. Each cell is the median (lowest–highest).`,
);
for (const name of names) await BENCHMARKS[name]();
