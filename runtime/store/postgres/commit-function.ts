/** The one function that writes events and records. */
import { headOf } from "./read-functions.js";
import type { SqlFunction } from "./schema.js";

/** How long a group waits for another node's group in the same space. */
export const LOCK_TIMEOUT_MS = 2500;

/** The first of the records in every group is the one that lists the space's forks. */
const FORKS_CELL = "stream_count + 1";

/**
 * Applies a group of commits to one space. `Group` in `group.ts` lays out the arguments.
 *
 * Each stream's head and each record that the group names is a cell. The function loads the cells, decides the commits
 * one after another in memory, and then writes what the accepted ones have left, with one statement for each table. So
 * a conflict needs no rollback, and spares its neighbours.
 *
 * It returns the feed's position before the group, a "1" or a "0" for each commit, and the id of the space's timeline.
 * A sender numbers its groups, and the last one's answer is kept: a group that is sent again is not applied again.
 */
export const commitGroup: SqlFunction = {
  name: "commit_group",
  signature: `(
    space_name text, sender uuid, group_number bigint, answered_number bigint, answered_timeline text, fork_tag text,
    stream_names text[], stream_rests text[], stream_digests text[],
    record_names text[], record_rests text[], record_digests text[],
    check_offsets integer[], change_offsets integer[], event_counts integer[],
    check_cells integer[], check_values text[], check_maxima bigint[],
    change_cells integer[], change_values text[], change_amounts bigint[], change_lifetimes bigint[],
    event_commits integer[], event_places integer[], event_cells integer[], event_numbers bigint[],
    event_times bigint[], event_sequences bigint[], event_hashes text[], event_bodies text[],
    OUT start_position bigint, OUT answer text, OUT timeline text
  ) SET lock_timeout = ${LOCK_TIMEOUT_MS}`,
  body: `
  DECLARE
    stream_count CONSTANT integer := cardinality(stream_names);
    -- Another server, a restart, or tables that were made anew from a dump.
    this_server CONSTANT text := extract(epoch FROM pg_postmaster_start_time()) || ' ' || 'spaces'::regclass::oid;
    space_id integer;
    is_new_space boolean := false;
    is_other_server boolean;
    last_number bigint;
    moment timestamptz;
    stream_ids bigint[];
    cells text[];
    -- By cell: the last change that an accepted commit has made to it, if any.
    changed_by integer[] := array_fill(NULL::integer, ARRAY[stream_count + cardinality(record_names)]);
    -- By commit: the feed's position before it, or null if it was refused.
    starts bigint[] := array_fill(NULL::bigint, ARRAY[cardinality(event_counts)]);
    end_position bigint;
    verdicts_so_far text[] := array_fill('0'::text, ARRAY[cardinality(event_counts)]);
    event integer;
    cell integer;
    has_rewrites boolean := false;
  BEGIN
    -- Every later statement sees what the previous holder of this lock has committed.
    LOOP
      SELECT id, position INTO space_id, start_position FROM spaces WHERE name = space_name FOR NO KEY UPDATE;
      EXIT WHEN FOUND;
      INSERT INTO spaces (name) VALUES (space_name) ON CONFLICT DO NOTHING;
      is_new_space := FOUND;
    END LOOP;
    moment := clock_timestamp();
    end_position := start_position;

    -- A stream that does not exist yet gets an id here, negated to mark it as new.
    stream_ids := ARRAY(
      SELECT coalesce(
        (SELECT id FROM streams WHERE space = space_id AND name = stream_names[i] AND digest = stream_digests[i]),
        -nextval('stream_ids'))
      FROM generate_subscripts(stream_names, 1) AS i ORDER BY i);
    SELECT
      ARRAY(
        SELECT CASE WHEN stream_ids[i] > 0 THEN ${headOf("stream_ids[i]")} END
        FROM generate_subscripts(stream_names, 1) AS i ORDER BY i
      ) || ARRAY(
        SELECT (
          SELECT value FROM records
          WHERE space = space_id AND name = record_names[i] AND digest = record_digests[i]
            AND (expires_at > moment) IS NOT FALSE)
        FROM generate_subscripts(record_names, 1) AS i ORDER BY i),
      coalesce((SELECT sequence FROM senders WHERE id = sender), 0),
      NOT EXISTS (SELECT FROM last_servers WHERE space = space_id AND server = this_server)
    INTO cells, last_number, is_other_server;
    timeline := coalesce(cells[${FORKS_CELL}], '');

    IF last_number > group_number THEN RAISE 'the group was given up'; END IF;
    IF last_number = group_number THEN
      -- This is a write, so that its wait for a synchronous standby covers the first sending too.
      UPDATE senders SET sent_at = moment WHERE id = sender RETURNING start, verdicts INTO start_position, answer;
      RETURN;
    END IF;

    IF is_other_server THEN
      INSERT INTO last_servers VALUES (space_id, this_server) ON CONFLICT (space) DO UPDATE SET server = this_server;
    END IF;
    -- The second condition catches a restore into the same tables: the server has forgotten a group that it answered.
    IF (is_other_server AND NOT is_new_space) OR (last_number < answered_number AND timeline = answered_timeline) THEN
      timeline := ltrim(timeline || ' ' || start_position || '.' || fork_tag);
      cells[${FORKS_CELL}] := timeline;
      changed_by[${FORKS_CELL}] := 0;
    END IF;

    <<commits>>
    FOR this_commit IN 1 .. cardinality(event_counts) LOOP
      FOR i IN check_offsets[this_commit] + 1 .. check_offsets[this_commit + 1] LOOP
        CONTINUE commits WHEN CASE WHEN check_maxima[i] IS NULL
          THEN cells[check_cells[i]] IS DISTINCT FROM check_values[i]
          ELSE coalesce(cells[check_cells[i]]::bigint, 0) > check_maxima[i] END;
      END LOOP;
      FOR i IN change_offsets[this_commit] + 1 .. change_offsets[this_commit + 1] LOOP
        cells[change_cells[i]] := CASE WHEN change_amounts[i] IS NULL
          THEN change_values[i]
          ELSE nullif(coalesce(cells[change_cells[i]]::bigint, 0) + change_amounts[i], 0)::text END;
        changed_by[change_cells[i]] := i;
      END LOOP;
      verdicts_so_far[this_commit] := '1';
      starts[this_commit] := end_position;
      end_position := end_position + event_counts[this_commit];
    END LOOP;
    answer := array_to_string(verdicts_so_far, '');

    IF 0 > ANY (stream_ids) THEN
      INSERT INTO streams (id, space, name, rest, digest)
      SELECT -stream_ids[i], space_id, stream_names[i], stream_rests[i], stream_digests[i]
      FROM generate_subscripts(stream_names, 1) AS i WHERE changed_by[i] IS NOT NULL AND stream_ids[i] < 0;
    END IF;
    IF end_position > start_position THEN
      INSERT INTO events (position, stream, number, ms, seq, space, hash, body)
      SELECT starts[event_commits[i]] + event_places[i], abs(stream_ids[event_cells[i]]), event_numbers[i],
        event_times[i], event_sequences[i], space_id, event_hashes[i], event_bodies[i]
      FROM generate_subscripts(event_bodies, 1) AS i WHERE starts[event_commits[i]] IS NOT NULL AND event_places[i] > 0;
    END IF;
    -- The events of a rewrite have no place in the feed. They go one by one, since a group may rewrite a stream twice.
    FOREACH event IN ARRAY array_positions(event_places, 0) LOOP
      CONTINUE WHEN starts[event_commits[event]] IS NULL;
      has_rewrites := true;
      UPDATE events SET hash = event_hashes[event], body = event_bodies[event]
      WHERE stream = abs(stream_ids[event_cells[event]]) AND ms = event_times[event] AND seq = event_sequences[event];
    END LOOP;
    INSERT INTO records (expires_at, space, name, rest, digest, value)
    SELECT moment + change_lifetimes[changed_by[stream_count + i]] * interval '1 millisecond',
      space_id, record_names[i], record_rests[i], record_digests[i], cells[stream_count + i]
    FROM generate_subscripts(record_names, 1) AS i
    WHERE changed_by[stream_count + i] IS NOT NULL AND cells[stream_count + i] IS NOT NULL
    ON CONFLICT (space, name, digest) DO UPDATE SET expires_at = excluded.expires_at, value = excluded.value;
    FOREACH cell IN ARRAY array_positions(cells, NULL) LOOP
      CONTINUE WHEN changed_by[cell] IS NULL;
      DELETE FROM records
      WHERE space = space_id AND name = record_names[cell - stream_count] AND digest = record_digests[cell - stream_count];
    END LOOP;

    -- The row is updated even if nothing in it changes. Under an isolation level above READ COMMITTED, a group that
    -- has waited for the lock then fails and is sent again, where it would otherwise decide on an old snapshot.
    UPDATE spaces SET position = end_position, rewrites = rewrites + has_rewrites::integer WHERE id = space_id;
    INSERT INTO senders VALUES (sender, group_number, moment, start_position, answer)
    ON CONFLICT (id) DO UPDATE SET sequence = group_number, sent_at = moment, start = start_position, verdicts = answer;
  END`,
};
