import { ANY_SEGMENTS, hasWildcard, matchesSegment, type PathPattern } from './path-pattern';

/** Segments with wildcards whose literal start and end have these lengths, by that start and end. */
interface GlobGroup {
  start: number;
  end: number;
  byEnds: Map<string, Map<string, PathNode>>;
}

class PathNode {
  /** The position of the first pattern that ends here. */
  first = Infinity;
  readonly literals = new Map<string, PathNode>();
  readonly globs: GlobGroup[] = [];
  /** Where `**` leads. */
  gap: PathNode | undefined = undefined;

  childFor(segment: string): PathNode {
    if (segment === ANY_SEGMENTS) return (this.gap ??= new PathNode());
    const children = hasWildcard(segment) ? this.globsLike(segment) : this.literals;
    const child = children.get(segment) ?? new PathNode();
    children.set(segment, child);
    return child;
  }

  /** Adds the children that `segment` leads to. */
  step(segment: string, reached: PathNode[]): void {
    const literal = this.literals.get(segment);
    if (literal) reached.push(literal);
    for (const group of this.globs) {
      const globs = group.byEnds.get(endsOf(segment, group));
      if (globs) for (const [glob, child] of globs) if (matchesSegment(glob, segment)) reached.push(child);
    }
  }

  private globsLike(glob: string): Map<string, PathNode> {
    const start = glob.search(/[*?]/);
    const end = glob.length - 1 - Math.max(glob.lastIndexOf('*'), glob.lastIndexOf('?'));
    let group = this.globs.find((it) => it.start === start && it.end === end);
    if (!group) this.globs.push((group = { start, end, byEnds: new Map() }));
    const ends = endsOf(glob, group);
    const globs = group.byEnds.get(ends) ?? new Map<string, PathNode>();
    group.byEnds.set(ends, globs);
    return globs;
  }
}

function endsOf(segment: string, { start, end }: GlobGroup): string {
  return segment.slice(0, start) + segment.slice(segment.length - end);
}

/** A tree of patterns. A path follows all the branches that fit it at once, and meets no other pattern. */
export class PathIndex<T> {
  private readonly root = new PathNode();
  private readonly values: T[] = [];
  private forRootPath: T | undefined;

  /** After all that are here. */
  add(pattern: PathPattern, value: T): void {
    const node = pattern.segments.reduce((parent, segment) => parent.childFor(segment), this.root);
    node.first = Math.min(node.first, this.values.length);
    if (pattern.matchesRoot) this.forRootPath ??= value;
    this.values.push(value);
  }

  /** The value of the first entry whose pattern matches. */
  firstMatch(segments: readonly string[]): T | undefined {
    if (segments.length === 0) return this.forRootPath;
    // A gap takes any number of segments, so once reached it stays in play.
    const gaps = new Set<PathNode>();
    let current = [this.root];
    openGaps(current, gaps);
    for (const segment of segments) {
      const reached: PathNode[] = [];
      for (const node of current) node.step(segment, reached);
      for (const node of gaps) node.step(segment, reached);
      current = reached;
      openGaps(current, gaps);
    }
    let first = Infinity;
    for (const node of current) first = Math.min(first, node.first);
    for (const node of gaps) first = Math.min(first, node.first);
    return first === Infinity ? undefined : this.values[first];
  }
}

function openGaps(nodes: readonly PathNode[], gaps: Set<PathNode>): void {
  for (const node of nodes) for (let { gap } = node; gap; gap = gap.gap) gaps.add(gap);
}
