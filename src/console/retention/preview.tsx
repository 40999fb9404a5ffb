import { useEffect, useRef } from "preact/hooks";
import { formatBytes } from "../../base/bytes.js";
import type { Forecast } from "../../format/api/explain.js";
import type { RetentionReport } from "../../format/api/retention.js";
import { dueBack, FORECAST_DAYS } from "../overview/space.js";
import { useAnswer } from "../state/answers.js";
import { ours } from "../state/catalog.js";
import { Card, Loaded } from "../ui/layout.js";
import { Report } from "./decisions.js";

export function Preview({ workspace, policy, report }: { workspace: string; policy: object; report: RetentionReport }) {
  const forecast = useAnswer<Forecast>(ours(["forecast"]), {
    json: { workspace, policy, days: FORECAST_DAYS },
    once: true,
  });
  const frame = useRef<HTMLDivElement>(null);
  useEffect(() => frame.current?.focus(), []);
  return (
    <div ref={frame} tabIndex={-1}>
      <Card title="Preview" note="What a run would do now, under the policy in the form. Nothing was changed.">
        <Report report={report} />
        <Loaded from={forecast} waiting="Working out the space…">
          {(data) => (
            <p>
              Under this policy, <strong>{formatBytes(dueBack(data))}</strong> is due back within {FORECAST_DAYS} days.
            </p>
          )}
        </Loaded>
      </Card>
    </div>
  );
}
