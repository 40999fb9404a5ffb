import { isAlias, isCollection, isNode, isPair, isScalar, Lexer, type Node, Parser } from "yaml";

const MAX_YAML_DEPTH = 64;
const MAX_ALIASES = 1000;
const MAX_EXPANDED_VALUES = 250_000;
const MAX_TOKENS = 1_000_000;
const TOO_DEEP = `it may nest at most ${MAX_YAML_DEPTH} deep`;

type Refuse = (offset: number, problem: string) => Error;

/** Call it before the text is parsed: the library recurses, and near the end of the stack that can end the process. */
export function checkYamlText(text: string, refuse: Refuse, onNewLine: (offset: number) => void): void {
  const parser = new Parser(onNewLine);
  let tokens = 0;
  onNewLine(0);
  for (const token of new Lexer().lex(text)) {
    for (const _ of parser.next(token));
    // The stack also holds the document and a scalar.
    if (parser.stack.length > MAX_YAML_DEPTH + 2) throw refuse(parser.offset, TOO_DEEP);
    if (++tokens > MAX_TOKENS) throw refuse(parser.offset, `it may have at most ${MAX_TOKENS} tokens`);
  }
}

/**
 * Refuses a document that would be costly to turn into values, and one that gives a key twice. The library's own check
 * of keys compares each with every other, and its count of aliases takes no account of their size.
 */
export function checkYamlLimits(contents: unknown, refuse: Refuse): void {
  const anchors = new Map<string, { values: number; depth: number } | undefined>();
  let [values, aliases] = [0, 0];
  const at = (node: Node, problem: string) => refuse(node.range?.[0] ?? 0, problem);

  /** Returns how deep the node itself nests. */
  function walk(node: unknown, above: number): number {
    if (!isNode(node)) return 0;
    const before = values++;
    let depth = 0;
    if (isAlias(node)) {
      const target = anchors.get(node.source);
      if (!target) throw at(node, "its aliases can't be resolved: an anchor must be complete before it is used");
      if (++aliases > MAX_ALIASES) throw at(node, `it may have at most ${MAX_ALIASES} aliases`);
      values += target.values;
      depth = target.depth;
    }
    if (above + depth > MAX_YAML_DEPTH) throw at(node, TOO_DEEP);
    if (values > MAX_EXPANDED_VALUES) {
      throw at(node, `it may hold at most ${MAX_EXPANDED_VALUES} values, with its aliases written out`);
    }
    if (node.anchor) anchors.set(node.anchor, undefined);
    const keys = new Set<unknown>();
    for (const item of isCollection(node) ? node.items : []) {
      const key = isPair(item) ? item.key : undefined;
      if (isCollection(key)) throw at(key, "a key must be a single value, not a list or a section");
      if (isScalar(key) && keys.size === keys.add(key.value).size) {
        throw at(key, "this is not valid YAML (duplicate key)");
      }
      for (const part of isPair(item) ? [key, item.value] : [item]) depth = Math.max(depth, 1 + walk(part, above + 1));
    }
    if (node.anchor) anchors.set(node.anchor, { values: values - before, depth });
    return depth;
  }

  walk(contents, 0);
}
