import { isRecord } from '../errors/option-checks';
import { ConfigurationError } from '../errors/system.errors';
import type { Steps } from '../permission/steps';
import { quote } from '../support/logger';
import type { FilterChain } from '../support/types';
import { type FilterCall, parseChain } from './chain-parser';
import { PathIndex } from './path-index';
import { PathPattern } from './path-pattern';
import type { UrlFilter } from './url-filter';

export interface RuleStep extends FilterCall {
  filter: UrlFilter;
  /** `false` for an application's own filter, also under a built-in's name. */
  builtIn: boolean;
}

export interface UrlRule {
  pattern: PathPattern;
  chain: string;
  steps: RuleStep[];
  /** Where it stands in an INI file, if it comes from one. */
  line?: number;
}

export type FilterRegistry = ReadonlyMap<string, Pick<RuleStep, 'filter' | 'builtIn'>>;

/** `line`: where the rule stands in an INI file. */
type RulePair = [pattern: string, chain: string] & { line?: number };

const MAX_RULES = 10_000;

/** A checked, immutable set of rules. */
export class UrlRules {
  private constructor(
    readonly all: readonly UrlRule[],
    private readonly index: PathIndex<UrlRule>,
  ) {}

  static *of(definition: FilterChain, filters: FilterRegistry): Steps<UrlRules> {
    const all: UrlRule[] = [];
    const index = new PathIndex<UrlRule>();
    for (const pair of pairsOf(definition)) {
      const rule = compile(pair, filters);
      all.push(rule);
      index.add(rule.pattern, rule);
      yield;
    }
    return new UrlRules(all, index);
  }

  firstMatch(segments: readonly string[]): UrlRule | undefined {
    return this.index.firstMatch(segments);
  }
}

function pairsOf(definition: unknown): RulePair[] {
  const isIterable = typeof definition === 'object' && definition !== null && Symbol.iterator in definition;
  const pairs: unknown[] = isIterable
    ? [...(definition as Iterable<unknown>)]
    : isRecord(definition)
      ? Object.entries(definition)
      : [];
  if (pairs.length === 0 || pairs.length > MAX_RULES) {
    throw new ConfigurationError(
      `The option filterChain must give 1 to ${MAX_RULES} rules, such as { '/login': 'anon', '/**': 'authc' }.`,
    );
  }
  return pairs.map((pair, index) => {
    if (Array.isArray(pair) && typeof pair[0] === 'string' && typeof pair[1] === 'string') return pair as RulePair;
    throw new ConfigurationError(`Rule ${index + 1} of filterChain must be a pattern and its filters, both strings.`);
  });
}

function compile(pair: RulePair, filters: FilterRegistry): UrlRule {
  const [pattern, chain] = pair;
  try {
    // Paths are matched decoded and without their query, so such a rule would guard nothing.
    if (/%[\da-f]{2}/i.test(pattern)) throw new Error('write the pattern decoded, without percent-encoding');
    if (/\/:|\/\{[^/]*\}/.test(pattern)) throw new Error('patterns have no named parameters; use * for one segment');
    if (pattern !== pattern.trim()) throw new Error('the pattern starts or ends with white space');
    const steps = parseChain(chain).map((call) => {
      const known = filters.get(call.name);
      if (!known) {
        throw new Error(
          `there is no filter ${quote(call.name)}; add it to the option filters, or use one of ${[...filters.keys()].join(', ')}`,
        );
      }
      known.filter.checkArguments?.(call.args);
      return { ...call, ...known };
    });
    return { pattern: new PathPattern(pattern), chain, steps, line: pair.line };
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    const origin = pair.line === undefined ? '' : ` in line ${pair.line} of the INI file`;
    throw new ConfigurationError(
      `The filterChain rule ${quote(pattern)} = ${quote(chain)}${origin} is wrong: ${cause}`,
    );
  }
}
