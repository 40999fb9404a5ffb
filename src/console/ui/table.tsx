import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { number } from "./text.js";

export const PAGE_ROWS = 50;

export interface Column<Row> {
  readonly title: string;
  /** `main` names the row. `actions` and `choice` have no visible title. */
  readonly kind?: "main" | "number" | "actions" | "choice";
  cell(row: Row): ComponentChildren;
}

interface TableProps<Row> {
  readonly label: string;
  readonly rows: readonly Row[];
  readonly columns: readonly (Column<Row> | false)[];
  /** What tells rows apart. Rows with buttons need it, so that a press never lands on a row that moved up. */
  readonly keyOf?: (row: Row) => string;
  readonly empty?: ComponentChildren;
  readonly pageRows?: number;
}

/** Rows that are all in memory, a page at a time. On a narrow screen each row becomes a small card. */
export function Table<Row>({ label, rows, columns: given, keyOf, empty, pageRows = PAGE_ROWS }: TableProps<Row>) {
  const [wanted, setPage] = useState(0);
  if (rows.length === 0) return <>{empty}</>;
  const columns = given.filter((column) => column !== false);
  const page = Math.min(wanted, Math.ceil(rows.length / pageRows) - 1);
  const [start, end] = [page * pageRows, Math.min(rows.length, (page + 1) * pageRows)];
  return (
    <div class="table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} scope="col" class={kind}>
                <span>{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(start, end).map((row, at) => (
            <tr key={keyOf?.(row) ?? start + at}>
              {columns.map(({ title, kind, cell }) => (
                <td key={title} class={kind} data-title={title}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      <Pager page={page} hasNext={end < rows.length} turnTo={setPage}>
        {number(start + 1)}–{number(end)} of {number(rows.length)}
      </Pager>
    </div>
  );
}

interface PagerProps {
  /** From 0. */
  readonly page: number;
  readonly hasNext: boolean;
  turnTo(page: number): void;
  readonly children?: ComponentChildren;
}

export function Pager({ page, hasNext, turnTo, children = `Page ${page + 1}` }: PagerProps) {
  if (page === 0 && !hasNext) return null;
  // A button that became `disabled` would drop the keyboard's focus.
  return (
    <div class="pager">
      <span class="muted">{children}</span>
      <button type="button" aria-disabled={page === 0} onClick={() => page > 0 && turnTo(page - 1)}>
        Previous
      </button>
      <button type="button" aria-disabled={!hasNext} onClick={() => hasNext && turnTo(page + 1)}>
        Next
      </button>
    </div>
  );
}
