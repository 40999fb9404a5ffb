import ignore, { type Ignore } from "ignore";
import { type BytePath, pathBelow, pathText, TOP } from "../../format/manifest/path.js";

/** `ignore` remembers every path that it is asked about, so a matcher is dropped after this many. */
const ASKS_PER_MATCHER = 4096;

const newMatcher = () => ignore({ ignorecase: false, allowRelativePaths: true });

/** Lines in the form of a gitignore file that stands in `folder`. */
class Patterns {
  readonly #rules: Ignore;
  /** By the depth of the paths that they are asked about. */
  #matchers: Ignore[] = [];
  #asks = 0;

  constructor(
    private readonly folder: BytePath,
    lines: string,
  ) {
    this.#rules = newMatcher().add(lines);
  }

  /** Undefined if no line matches. */
  excludes(path: BytePath, isFolder: boolean): boolean | undefined {
    if (++this.#asks % ASKS_PER_MATCHER === 0) this.#matchers = [];
    const below = pathText(pathBelow(this.folder, path));
    const depth = below.split("/").length - 1;
    // The walk has entered the folders above, perhaps because other patterns overrule these.
    this.#matchers[depth] ??= newMatcher()
      .add(this.#rules)
      .add(Array.from({ length: depth }, (_, above) => `!/${"*/".repeat(above + 1)}`));
    const { ignored, unignored } = this.#matchers[depth].test(isFolder ? `${below}/` : below);
    return ignored || unignored ? ignored : undefined;
  }
}

/** The patterns in force in one folder. As in git, the caller's come first, and then those of the nearest file. */
export class Excludes {
  private constructor(
    private readonly given: readonly Patterns[],
    private readonly found: readonly Patterns[],
  ) {}

  static of(patterns: readonly string[] = []): Excludes {
    return new Excludes(patterns.length > 0 ? [new Patterns(TOP, patterns.join("\n"))] : [], []);
  }

  withFile(folder: BytePath, text: string): Excludes {
    return new Excludes(this.given, [new Patterns(folder, text), ...this.found]);
  }

  has(path: BytePath, isFolder: boolean): boolean {
    for (const patterns of [...this.given, ...this.found]) {
      const verdict = patterns.excludes(path, isFolder);
      if (verdict !== undefined) return verdict;
    }
    return false;
  }
}
