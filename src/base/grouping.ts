/** `Map.groupBy`, which Node 20 lacks. A run of one key costs one lookup. */
export function groupBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  let lastKey: Key | undefined;
  let group: T[] | undefined;
  for (const item of items) {
    const key = keyOf(item);
    if (!group || key !== lastKey) {
      group = groups.get(key) ?? [];
      if (group.length === 0) groups.set(key, group);
      lastKey = key;
    }
    group.push(item);
  }
  return groups;
}
