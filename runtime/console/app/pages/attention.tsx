/** Work that the runtime has given up on. */
import type { VNode } from "preact";
import { useLoad } from "../load.js";
import { useSite } from "../site.js";
import { Card, Loaded, Notice } from "../ui/page.js";
import { Table } from "../ui/table.js";
import { EventLink } from "../ui/values.js";
import { RetryDelivery, type ShownDelivery } from "./deliveries.js";
import { RetrySaga, type ShownSaga } from "./sagas.js";
import { RetrySchedule, type ShownSchedule } from "./schedules.js";

/** Of each kind. The rest are a link away. */
const SHOWN = 3;

interface Stuck {
  readonly id: string;
  readonly kind: string;
  readonly event: VNode;
  readonly error: string | undefined;
  readonly retry: VNode;
}

export function Attention(): VNode {
  const { ops, href } = useSite();
  async function find<Item>(name: string, path: string, page: string, status: string, toStuck: (item: Item) => Stuck) {
    const items = await ops.list<Item>(`${path}?status=${status}&limit=${SHOWN + 1}`);
    const more = items.length > SHOWN && (
      <a key={page} href={href(`${page}?status=${status}`)}>
        All {name}
      </a>
    );
    return { rows: items.slice(0, SHOWN).map(toStuck), more };
  }
  const load = () =>
    Promise.all([
      find<ShownSchedule>("dead schedules", "/scheduled", "/schedules", "dead_letter", (schedule) => ({
        id: schedule.scheduled_id,
        kind: "Dead schedule",
        event: <EventLink type={schedule.event_type} to={`${schedule.aggregate_type}:${schedule.id}`} />,
        error: schedule.last_error,
        retry: <RetrySchedule schedule={schedule} />,
      })),
      find<ShownSaga>("dead sagas", "/sagas", "/sagas", "dead_lettered", (saga) => ({
        id: saga.saga_id,
        kind: "Dead saga",
        event: <EventLink type={saga.type} to={saga.trigger.key} />,
        error: saga.last_error?.detail,
        retry: <RetrySaga saga={saga} />,
      })),
      find<ShownDelivery>("failed deliveries", "/deliveries", "/deliveries", "failed", (delivery) => ({
        id: delivery.delivery_id,
        kind: "Failed delivery",
        event: <EventLink type={delivery.event_type} to={delivery.key} spot={{ at: delivery.stream_id }} />,
        error: `${delivery.listener}: ${delivery.last_error}`,
        retry: <RetryDelivery delivery={delivery} />,
      })),
    ]);
  const allWell = <Notice tone="good">No dead letters, and no failed deliveries.</Notice>;
  return (
    <Loaded from={useLoad(load, [], 5000)}>
      {(kinds) =>
        kinds.every(({ rows }) => rows.length === 0) ? (
          allWell
        ) : (
          <Card title="Needs attention" actions={kinds.map(({ more }) => more)}>
            <Table
              rows={kinds.flatMap(({ rows }) => rows)}
              idOf={({ id }) => id}
              empty={allWell}
              columns={[
                { title: "Kind", cell: ({ kind }) => <span class="badge bad">{kind}</span> },
                { title: "What", cell: ({ event }) => event },
                { title: "Why", kind: "wide", cell: ({ error }) => <span class="wrap">{error}</span> },
                { title: "Actions", kind: "actions", cell: ({ retry }) => retry },
              ]}
            />
          </Card>
        )
      }
    </Loaded>
  );
}
