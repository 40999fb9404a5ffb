/**
 * Groups collections so that each cycle of links is one group, and a link's source never comes after its target.
 * Trashing group by group then never leaves a collection whose target is gone. This is Kosaraju's algorithm.
 */
export function sourcesFirst(uuids: readonly string[], links: readonly (readonly [string, string])[]): string[][] {
  const linked = new Set(links.flat());
  const targets = neighbours(links);
  const sources = neighbours(links.map(([source, target]) => [target, source]));
  const [visited, grouped] = [new Set<string>(), new Set<string>()];
  const finished = [...linked].flatMap((uuid) => depthFirst(uuid, targets, visited));
  const wanted = new Set(uuids);
  const groups = finished.reverse().map((uuid) => depthFirst(uuid, sources, grouped).filter((one) => wanted.has(one)));
  return [
    ...uuids.filter((uuid) => !linked.has(uuid)).map((uuid) => [uuid]),
    ...groups.filter((group) => group.length > 0),
  ];
}

function neighbours(links: readonly (readonly [string, string])[]): Map<string, string[]> {
  const next = new Map<string, string[]>();
  for (const [from, to] of links) if (!next.get(from)?.push(to)) next.set(from, [to]);
  return next;
}

/** What `start` reaches and `seen` lacks, each after all that it leads to. It uses up `next`, and needs no call stack. */
function depthFirst(start: string, next: Map<string, string[]>, seen: Set<string>): string[] {
  if (seen.has(start)) return [];
  seen.add(start);
  const finished: string[] = [];
  for (const path = [start]; path.length > 0; ) {
    const step = next.get(path.at(-1) as string)?.pop();
    if (step === undefined) finished.push(path.pop() as string);
    else if (!seen.has(step)) path.push(step);
    if (step !== undefined) seen.add(step);
  }
  return finished;
}
