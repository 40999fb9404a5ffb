/**
 * Reads a place that must exist. A wrong index throws, rather than going on as `undefined` or NaN. The planner's loops
 * over every record assert instead: this check made them a tenth slower.
 */
export function itemAt<T extends object | string | number>(list: ArrayLike<T>, index: number): T {
  const item = list[index];
  if (item === undefined) throw new RangeError(`a list of ${list.length} has nothing at ${index}`);
  return item;
}
