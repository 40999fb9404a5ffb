import { useEffect, useRef } from "preact/hooks";
import type { Forecast } from "../../format/api/explain.js";
import type { ClusterStatus } from "../../format/api/status.js";
import type { PassReport } from "../../format/wire/pass.js";
import { UnreadNotices } from "../retention/notices.js";
import { useAction } from "../state/actions.js";
import { refreshAll, useAnswer } from "../state/answers.js";
import { type Items, ours } from "../state/catalog.js";
import { useSession } from "../state/session.js";
import { Loaded, Page } from "../ui/layout.js";
import { Health } from "./health.js";
import { PassControls } from "./pass-controls.js";
import { Passes } from "./passes.js";
import { FORECAST_DAYS, ForecastCard, HistoryCard, StatesCard } from "./space.js";
import { Usage } from "./usage.js";
import { Volumes } from "./volumes.js";

const [IDLE_POLL_MS, PASS_POLL_MS] = [10_000, 1000];
/** Two months, at the default period. */
const HISTORY_PASSES = 240;

export function OverviewPage() {
  return useSession().user.is_admin ? <ClusterOverview /> : <MemberOverview />;
}

const useForecast = () => useAnswer<Forecast>(ours(["forecast"]), { json: { days: FORECAST_DAYS, recent: true } });

function ClusterOverview() {
  const pass = useAction();
  const status = useAnswer<ClusterStatus>(ours(["status"]), {
    repeatMs: (last) => (pass.busy || last?.running_pass ? PASS_POLL_MS : IDLE_POLL_MS),
  });
  const history = useAnswer<Items<PassReport>>(ours(["passes"], { limit: HISTORY_PASSES }));
  const forecast = useForecast();

  // A scheduled pass changes the figures too.
  const lastPass = status.data && (status.data.last_pass?.started_at ?? "");
  const known = useRef(lastPass);
  useEffect(() => {
    if (known.current !== undefined && known.current !== lastPass) refreshAll();
    known.current = lastPass;
  }, [lastPass]);

  return (
    <Page title="Overview" actions={status.data && <PassControls status={status.data} pass={pass} />}>
      <Loaded from={status}>{(data) => <Health status={data} pass={pass} />}</Loaded>
      <UnreadNotices />
      <StatesCard forecast={forecast} />
      <div class="pair">
        <HistoryCard history={history} />
        <ForecastCard forecast={forecast} />
      </div>
      {status.data && <Volumes status={status.data} />}
      {status.data && <Passes status={status.data} history={history} />}
      <Usage />
    </Page>
  );
}

function MemberOverview() {
  const forecast = useForecast();
  return (
    <Page title="Overview" note="The share of your workspaces. Volumes and passes are for administrators.">
      <UnreadNotices />
      <StatesCard forecast={forecast} />
      <ForecastCard forecast={forecast} />
      <Usage />
    </Page>
  );
}
