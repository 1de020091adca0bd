/** How many groups it takes for a placement to fail so rarely that a new seed tells nothing. */

export const FAILURE_LIMIT = 2 ** -40;

const REMEMBERED = 1024;
const known = new Map<string, number>();

/** Hall's bound on the chance that `items` slots have no placement. See docs/batching.md. */
export function failureBound(items: number, tables: number, groups: number): number {
  const total = tables * groups;
  if (items > total) return 1;
  let sum = 0;
  for (let s = 1, ways = Math.log(items); s < items; s++) {
    // From s-1 to s, the two binomials grow by these factors.
    ways += Math.log((((items - s) / (s + 1)) * (total - s + 1)) / s);
    if (s >= tables) sum += Math.exp(ways + tables * (s + 1) * Math.log(s / total));
  }
  return sum;
}

/** The fewest groups in a table that keep the bound within the limit. */
export function leastGroups(items: number, tables: number): number {
  const key = `${items} ${tables}`;
  const found = known.get(key) ?? search(items, tables);
  if (known.size >= REMEMBERED) known.clear();
  known.set(key, found);
  return found;
}

function search(items: number, tables: number): number {
  const enough = (groups: number) => failureBound(items, tables, groups) <= FAILURE_LIMIT;
  let [low, high] = [0, 1];
  while (!enough(high)) [low, high] = [high, 2 * high];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (enough(middle)) high = middle;
    else low = middle;
  }
  return high;
}
