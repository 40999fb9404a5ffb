import { formatBytes } from "../../base/bytes.js";
import { type Forecast, STORED_STATES, type StoredState } from "../../format/api/explain.js";
import type { PassReport, PassStatistics } from "../../format/wire/pass.js";
import type { Answer } from "../state/answers.js";
import type { Items } from "../state/catalog.js";
import { Chart } from "../ui/chart.js";
import { Card, Empty, Loaded, Messages } from "../ui/layout.js";
import { Counted } from "./counted.js";

/** The space in use: now, in the past, and as it is due back. */

export const FORECAST_DAYS = 90;

const STATES: Record<StoredState, readonly [title: string, meaning: string]> = {
  persisted: ["Persisted", "nothing is set to let it go"],
  expiring: ["Expiring", "a date or a rule will end it"],
  in_trashed_collections: ["In trashed collections", "can still be restored"],
  released: ["Released", "signatures still cover it"],
  unreferenced: ["Unreferenced", "waits for a pass"],
  trashed: ["Trashed blocks", "wait to be deleted"],
};

export const dueBack = ({ days }: Forecast) => days.at(-1)?.total_freed_bytes ?? 0;

export function StatesCard({ forecast }: { forecast: Answer<Forecast> }) {
  const total = Object.values(forecast.data?.stored_bytes ?? {}).reduce((sum, bytes) => sum + bytes, 0);
  return (
    <Card
      title="Stored now"
      actions={
        total > 0 && (
          <p class="muted">
            <span class="figure">{formatBytes(total)}</span> over all replicas
          </p>
        )
      }
    >
      <Loaded from={forecast} waiting="Counting blocks…">
        {({ stored_bytes: bytes, caveats }) => (
          <>
            {total === 0 ? (
              <Empty title="Nothing is stored yet">
                Store a folder with <code>keepsweep put PATH</code>.
              </Empty>
            ) : (
              <>
                <div class="shares" aria-hidden="true">
                  {STORED_STATES.filter((state) => bytes[state] > 0).map((state) => (
                    <span key={state} data-state={state} style={{ flexGrow: (1000 * bytes[state]) / total }} />
                  ))}
                </div>
                <dl class="states">
                  {STORED_STATES.map((state) => (
                    <div key={state} data-state={state}>
                      <dt>{STATES[state][0]}</dt>
                      <dd class="figure">{formatBytes(bytes[state])}</dd>
                      <dd class="muted">{STATES[state][1]}</dd>
                    </div>
                  ))}
                </dl>
              </>
            )}
            <Messages tone="warn" texts={caveats} />
          </>
        )}
      </Loaded>
      <Counted at={forecast.data?.at} command="forecast" />
    </Card>
  );
}

export function HistoryCard({ history }: { history: Answer<Items<PassReport>> }) {
  return (
    <Card title="History" note="What each pass found on the volumes, outside their trash.">
      <Loaded from={history}>
        {({ items }) => {
          const counted = items
            .filter(({ statistics }) => statistics)
            .reverse()
            .sort((a, b) => a.started_at.localeCompare(b.started_at));
          if (counted[0]?.started_at === counted.at(-1)?.started_at)
            return <Empty title="No history yet">It is drawn from the second pass on.</Empty>;
          const all = counted.map(({ statistics }) => statistics as PassStatistics);
          const stored = all.map(({ total }) => total.bytes);
          return (
            <Chart
              summary={`Stored bytes went from ${formatBytes(stored[0] ?? 0)} to ${formatBytes(stored.at(-1) ?? 0)}`}
              times={counted.map(({ started_at }) => started_at)}
              series={[
                { label: "Stored", colour: "--persisted", bytes: stored },
                {
                  label: "Unreferenced",
                  colour: "--unreferenced",
                  bytes: all.map(({ garbage, transient }) => garbage.bytes + transient.bytes),
                },
              ]}
            />
          );
        }}
      </Loaded>
    </Card>
  );
}

export function ForecastCard({ forecast }: { forecast: Answer<Forecast> }) {
  // The card above reports a failure.
  if (forecast.error && !forecast.data) return null;
  return (
    <Card title="Forecast" note={`Space due back over ${FORECAST_DAYS} days, under today's policies.`}>
      <Loaded from={{ ...forecast, error: undefined }}>
        {(data) =>
          dueBack(data) === 0 ? (
            <Empty title="No space is due back">
              Delete collections, or set a <a href="#/retention">retention policy</a>.
            </Empty>
          ) : (
            <Chart
              stepped
              summary={`${formatBytes(dueBack(data))} is due back within ${FORECAST_DAYS} days`}
              times={data.days.map(({ date }) => date)}
              series={[
                { label: "Freed by then", colour: "--released", bytes: data.days.map((day) => day.total_freed_bytes) },
              ]}
            />
          )
        }
      </Loaded>
    </Card>
  );
}
