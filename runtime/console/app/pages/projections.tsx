import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { url } from "../api.js";
import { count, number } from "../format.js";
import { Listing } from "../listing/listing.js";
import { type Projection, projectionsIn, rowsOf } from "../listing/source.js";
import { useLoad } from "../load.js";
import { useRoute } from "../route.js";
import { useSite } from "../site.js";
import { nameIn } from "../spec/source.js";
import { Upload } from "../spec/upload.js";
import { Action, Delete } from "../ui/action.js";
import { Field } from "../ui/form.js";
import { Icon } from "../ui/icon.js";
import { Json } from "../ui/json.js";
import { Card, Empty, Facts, Loaded, Notice, Page } from "../ui/page.js";
import { type Column, Table } from "../ui/table.js";
import { Status } from "../ui/values.js";
import { SqlBox } from "./sql-box.js";

function Actions({ name, origin }: Projection): VNode {
  const { admin, data, environment, href } = useSite();
  return (
    <>
      {origin === "api" && (
        <>
          <a class="button" href={href(url`/projections/upload?name=${name}`)}>
            Edit
          </a>
          <Delete
            noun="projection"
            text={`The definition and the rows of ${name} are deleted, and no event is.`}
            run={() => admin.call("DELETE /api/instances/:instance/projections/:name", { name, environment })}
          />
        </>
      )}
      <Action
        label="CSV"
        icon="download"
        run={() => data.download(url`/_projections/${name}/export.csv`, `${name}.csv`)}
      />
      <Action
        label="Raw CSV"
        icon="download"
        run={() => data.download(url`/_projections/${name}/export.csv?raw`, `${name}.raw.csv`)}
      />
    </>
  );
}

const Name = ({ name }: Projection): VNode => (
  <a class="name" href={useSite().href(url`/projections/rows/${name}`)}>
    {name}
  </a>
);

const COLUMNS: Column<Projection>[] = [
  { title: "Name", cell: (projection) => <Name {...projection} /> },
  {
    title: "About",
    kind: "wide",
    cell: ({ projection }) => <span class="muted">{projection.description}</span>,
  },
  { title: "From", cell: ({ origin }) => (origin === "spec" ? "The spec" : "An upload") },
  {
    title: "Status",
    cell: ({ status, progress, failures, queries = [] }) => (
      <>
        <Status of={status} /> {progress && <small>{`${progress.stage}, ${number(progress.processed)} done`}</small>}{" "}
        {queries.map(
          (query) =>
            status === "ready" &&
            query.progress && (
              <small key={query.name}>{`Indexing ${query.name}, ${number(query.progress.processed)} done `}</small>
            ),
        )}
        {failures.length > 0 && <span class="badge bad">{count(failures.length, "failed row")}</span>}
      </>
    ),
  },
  { title: "Actions", kind: "actions", cell: (projection) => <Actions {...projection} /> },
];

const Detail = ({ projection, failures }: Projection): VNode => (
  <>
    {failures.length > 0 && <Facts facts={Object.fromEntries(failures.map(({ id, error }) => [id, error]))} />}
    <Json value={projection} />
  </>
);

function UploadProjection({ projections }: { projections: readonly Projection[] }): VNode {
  const { types } = useSite();
  const [name, setName] = useState(useRoute().query.get("name") ?? "");
  const current = projections.find((each) => each.name === name)?.projection;
  const [type = ""] = types.keys();
  const start = { for_each: type, sources: { own: "$key" }, select: { updated_at: "$.own.updated_at" } };
  return (
    <Upload
      member="projection"
      path="/projections"
      name={name}
      current={current}
      initial={JSON.stringify(current ?? start, null, 2)}
      onFile={(text, file) => setName(nameIn(text) ?? (name || file.name.replace(/\..*/, "")))}
    >
      <Field label="Name" name="name" hint="Small letters, digits and _. It is also the name of its SQL table.">
        {(control) => (
          <input
            {...control}
            required
            autocomplete="off"
            value={name}
            onInput={(event) => setName(event.currentTarget.value)}
          />
        )}
      </Field>
    </Upload>
  );
}

function Rows(projection: Projection): VNode {
  const site = useSite();
  const { status, progress, failures } = projection;
  return (
    <>
      {progress && (
        <Notice tone="plain">{`Rows are missing while it is built: ${number(progress.processed)} done.`}</Notice>
      )}
      {failures.length > 0 && (
        <Notice tone="warn">
          Rows that could not be computed are left out. <a href={site.href("/projections")}>See why</a>.
        </Notice>
      )}
      <Listing source={rowsOf(site, projection)} revision={status} empty={<Empty icon="table" title="No rows yet" />} />
    </>
  );
}

export function Projections(): VNode {
  const site = useSite();
  const { environment, href } = site;
  const loading = useLoad(() => projectionsIn(site), [], 3000);
  const [, , , page, shown] = useRoute().segments;
  if (page === "rows") {
    const projection = loading.value?.find(({ name }) => name === shown);
    return (
      <Page title={shown} about={projection?.projection.description} parent={["Projections", href("/projections")]}>
        <Loaded from={loading}>
          {() => (projection ? <Rows {...projection} /> : <Empty icon="table" title="There is no such projection" />)}
        </Loaded>
      </Page>
    );
  }
  if (page === "upload") {
    return (
      <Page title={`Upload a projection to ${environment}`} parent={["Projections", href("/projections")]}>
        <Loaded from={loading}>{(projections) => <UploadProjection projections={projections} />}</Loaded>
      </Page>
    );
  }
  const upload = (
    <a class="button primary" href={href("/projections/upload")}>
      <Icon name="upload" />
      Upload a projection
    </a>
  );
  const empty = (
    <Empty icon="table" title="No projections yet">
      Upload one, or add it to the spec, to query its rows here.
    </Empty>
  );
  return (
    <Page title="Projections" about="Rows joined from several aggregates, and kept fresh." actions={upload}>
      <Loaded from={loading}>
        {(rows) => (
          <>
            <Card>
              <Table
                rows={rows}
                columns={COLUMNS}
                idOf={({ name }) => name}
                detail={(row) => <Detail {...row} />}
                empty={empty}
              />
            </Card>
            {rows[0] && <SqlBox table={rows[0].name} />}
          </>
        )}
      </Loaded>
    </Page>
  );
}
