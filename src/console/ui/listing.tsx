import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { useAnswer } from "../state/answers.js";
import { type Items, ours } from "../state/catalog.js";
import type { Query } from "../state/route.js";
import { Loaded } from "./layout.js";
import { PAGE_ROWS, Pager } from "./table.js";

interface Props<Row> {
  readonly path: readonly string[];
  readonly query?: Query;
  /** The query that leads on from the last row of a page. */
  following(last: Row): Query;
  readonly children: (rows: readonly Row[]) => ComponentChildren;
}

export const afterUuid = ({ uuid }: { uuid: string }) => ({ after: uuid });

/** A list that the catalog pages by cursor. Another question starts at its first page. */
export function Listing<Row>(props: Props<Row>) {
  return <Pages key={ours(props.path, props.query)} {...props} />;
}

function Pages<Row>({ path, query, following, children }: Props<Row>) {
  const [cursors, setCursors] = useState<Query[]>([]);
  const answer = useAnswer<Items<Row>>(ours(path, { ...query, ...cursors.at(-1), limit: PAGE_ROWS + 1 }));
  return (
    <Loaded from={answer}>
      {({ items }) => {
        function turnTo(page: number) {
          if (answer.stale) return;
          setCursors(
            page < cursors.length ? cursors.slice(0, page) : [...cursors, following(items[PAGE_ROWS - 1] as Row)],
          );
        }
        return (
          <>
            {children(items.slice(0, PAGE_ROWS))}
            <Pager page={cursors.length} hasNext={items.length > PAGE_ROWS} turnTo={turnTo} />
          </>
        );
      }}
    </Loaded>
  );
}
