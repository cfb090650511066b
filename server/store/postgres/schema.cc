#include "server/store/postgres/schema.h"

#include <cstdint>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/runtime/log.h"
#include "server/store/codec.h"

namespace promised::server::postgres {
namespace {

// Records, headers, bodies and inputs are as in stored.proto. A `key` is a
// namespace's name, a slash and an id. `holds` has the reference counts.
constexpr const char* kTables = R"sql(do $do$ begin
if to_regnamespace('promised') is null then create schema promised; end if;

create table promised.format (version bigint not null);
insert into promised.format values (0);

create table promised.namespaces (
  name text collate "C" primary key,
  commits bigint not null,
  written_by bigint not null,  -- The transaction, for the servers' polls.
  header bytea not null
) with (fillfactor = 30);

create table promised.pending (
  key bytea primary key,
  namespace text collate "C" not null,
  commit_number bigint not null,
  record bytea not null
) with (autovacuum_vacuum_scale_factor = 0.05);
create index on promised.pending (namespace, commit_number);

create table promised.settled (
  namespace text collate "C",
  revision bigint,
  key bytea not null unique,
  record bytea not null,
  primary key (namespace, revision));

create table promised.bodies (
  namespace text collate "C", revision bigint, body bytea not null,
  primary key (namespace, revision));
create table promised.inputs (
  namespace text collate "C", sequence bigint, inputs bytea not null,
  primary key (namespace, sequence));
create table promised.holds (
  namespace text collate "C", revision bigint, count bigint not null,
  primary key (namespace, revision));
create table promised.released (
  namespace text collate "C", revision bigint,
  primary key (namespace, revision));

end $do$)sql";

// The tables that format 1 lacks. A `key` is a namespace's name, a slash, and then a queue's name
// or a key that term_index.h describes. The records of a namespace's last `journaled` commits are
// in the journal, as journal.h describes, and not yet in `pending`, `settled` or `terms`. An entry
// is soon deleted, so it is not worth compressing.
constexpr const char* kTablesOfFormat2 = R"sql(do $do$ begin
create table promised.terms (key bytea primary key, bits bigint not null) with (fillfactor = 80);
create table promised.queues (key bytea primary key, settings bytea not null) with (fillfactor = 50);
alter table promised.namespaces add journaled bigint not null default 0;
create table promised.journal (
  namespace text collate "C", commit_number bigint, entry bytea not null,
  primary key (namespace, commit_number)) with (toast_tuple_target = 8160);
alter table promised.journal alter entry set storage external;
end $do$)sql";

// What format 2 lacks. A `key` is a namespace's name, a queue's and a group's, with slashes
// between.
constexpr const char* kTablesOfFormat3 = R"sql(do $do$ begin
create table promised.groups (
  key bytea primary key,
  namespace text collate "C" not null,
  commit_number bigint not null,
  usage bytea not null
) with (autovacuum_vacuum_scale_factor = 0.05);
create index on promised.groups (namespace, commit_number);
alter table promised.format add test_clock bigint not null default 0;
end $do$)sql";

// Format 2 keeps the tables of format 1, and reads its rows as they are. The lock waits for the
// open transactions of format 1 servers, and their later ones fail with the reason.
constexpr const char* kLeaveFormat1 = R"sql(do $do$ begin
lock table promised.namespaces in access exclusive mode;
drop function promised.write, promised.start, promised.lock, promised.open, promised.incarnation;
create function promised.open(text) returns void language plpgsql as $$ begin
  raise 'the database has moved to a newer format; upgrade this server';
end $$;
create function promised.start(text, bigint, bigint, bigint, bigint, bytea[]) returns void
  language sql as 'select promised.open($1)';
end $do$)sql";

// Format 3 keeps those tables, but a server of format 2 would drop the new fields of their
// records. Each of its turns starts with this function. The lock waits for those that have begun.
// It keeps its columns, or a statement that has been prepared would fail without the reason.
constexpr const char* kLeaveFormat2 = R"sql(do $do$ begin
lock table promised.namespaces in access exclusive mode;
drop function promised.load;
create function promised.load(text, bigint, bigint, bigint, bigint, bigint, bigint, bigint, bytea[])
returns table (bytes bytea, incarnation bigint, micros bigint, needs_standby bigint,
    journaled bigint, part bigint) language plpgsql as $$ begin
  raise 'the database has moved to a newer format; upgrade this server';
end $$;
end $do$)sql";

// No plan depends on statistics: every query of a table either has an equality for each column of
// an index, or reads one index in order, and the other kinds of scan are turned off. The hot
// statements are in functions because their plans are then kept, even behind a pooler.
constexpr const char* kFunctions = R"sql(do $do$ begin
-- Behind a pooler, the settings must end with the transaction. Gives 1 if they outlast it.
create function promised.configure(for_session boolean) returns bigint language plpgsql as $$
declare
  brief boolean := not for_session;
begin
  perform set_config('lock_timeout', '1500', brief),
          set_config('idle_in_transaction_session_timeout', '2500', brief),
          set_config('client_min_messages', 'warning', brief),
          set_config('exit_on_error', 'off', brief),
          set_config('enable_seqscan', 'off', brief), set_config('enable_bitmapscan', 'off', brief),
          set_config('enable_indexscan', 'on', brief), set_config('enable_tidscan', 'on', brief),
          set_config('enable_sort', 'off', brief), set_config('jit', 'off', brief),
          set_config('max_parallel_workers_per_gather', '0', brief),
          set_config('work_mem', '32MB', brief),
          set_config('plan_cache_mode', 'force_generic_plan', brief);
  if for_session then perform set_config('statement_timeout', '8000', false); end if;
  if current_setting('transaction_timeout', true) is not null then
    perform set_config('transaction_timeout', '0', brief);
  end if;
  return for_session::int;
end $$;

-- Each write calls this, so that it follows a stronger setting that was loaded during its session.
create function promised.make_durable() returns text language sql as $$
  select case when current_setting('synchronous_commit') in ('off', 'local')
              then set_config('synchronous_commit', 'on', true) end
$$;

create function promised.needs_standby() returns bigint language sql stable
  as $$ select (current_setting('synchronous_standby_names') <> '')::int::bigint $$;

create function promised.micros() returns bigint language sql
  as $$ select (date_part('epoch', clock_timestamp()) * 1000000)::bigint $$;

-- Writes, and takes the write back. No namespace has an empty name.
create function promised.probe() returns bigint language plpgsql as $$
declare
  number bigint := txid_current();
  durable text := promised.make_durable();
begin
  lock table promised.namespaces, promised.pending, promised.settled, promised.bodies,
    promised.inputs, promised.holds, promised.released, promised.terms, promised.queues,
    promised.journal in row exclusive mode;
  insert into promised.released values ('', number);
  delete from promised.released where namespace = '' and revision = number;
  return promised.needs_standby();
end $$;

-- Changes with a restart, a failover or a restore, any of which may have taken the data back.
create function promised.incarnation() returns bigint language sql stable as $$
  select (date_part('epoch', pg_postmaster_start_time()) * 1000000)::bigint
         + pg_relation_filenode('promised.namespaces')::bigint
$$;

-- Locks a namespace until the transaction ends, unless that takes too long. The lock is advisory,
-- so that a turn which only reads writes nothing.
create function promised.lock(space text, wait_millis bigint) returns boolean
language plpgsql as $$
declare
  number bigint := hashtextextended(space, 7411);
begin
  if pg_try_advisory_xact_lock(number) then return true; end if;
  begin
    perform set_config('lock_timeout', wait_millis::text, true);
    perform pg_advisory_xact_lock(number);
    perform set_config('lock_timeout', '1500', true);
    return true;
  exception when lock_not_available or deadlock_detected then
    -- No timeout covers a holder that froze in the middle of a message.
    perform pg_terminate_backend(pid) from pg_locks join pg_stat_activity using (pid)
      where locktype = 'advisory' and granted and database = datid and objsubid = 1
        and (classid::bigint << 32 | objid::bigint) = number
        and datname = current_database() and usename = current_user
        and wait_event_type = 'Client' and state_change < clock_timestamp() - interval '3 s';
    return false;
  end;
end $$;

-- Whoever writes a namespace's records to the tables holds a second lock. No name has a slash.
create function promised.lock_tables(space text) returns void language plpgsql as $$ begin
  while not promised.lock(space || '/', 500) loop end loop;
end $$;

-- Begins a checkpoint beside the commits. Gives 0 if another has begun or been made since.
create function promised.begin_checkpoint(space text, known_incarnation bigint,
    known_checkpoint bigint) returns bigint language plpgsql as $$ begin
  if not promised.lock(space || '/', 1) then return 0; end if;
  perform from promised.namespaces where name = space and commits - journaled = known_checkpoint;
  return (found and promised.incarnation() = known_incarnation)::int;
end $$;

-- Readies it to commit, or gives 0. The wait is short, because the holder of the namespace's lock
-- may be waiting for the tables. If a crash undoes the checkpoint, the journal is back too, so the
-- commit need not wait for the disk.
create function promised.end_checkpoint(space text, through bigint) returns bigint
language plpgsql as $$ begin
  if not promised.lock(space, 20) then return 0; end if;
  update promised.namespaces set journaled = commits - through where name = space;
  perform set_config('synchronous_commit', 'off', true);
  return 1;
end $$;

-- Stores some of a checkpoint's records. If a commit makes it, the first call has the header.
create function promised.store(space text, number bigint, new_header bytea,
    pending_keys bytea[], pending_commits bigint[], pending_records bytea[], gone_keys bytea[],
    revisions bigint[], settled_keys bytea[], settled_records bytea[],
    term_keys bytea[], term_bits bigint[]) returns void
language plpgsql as $$
declare
  durable text := promised.make_durable();
begin
  if new_header <> '' then
    perform promised.lock_tables(space);
    insert into promised.namespaces as stored values (space, number, txid_current(), new_header)
      on conflict (name) do update
        set commits = number, written_by = excluded.written_by, header = new_header, journaled = 0
        where stored.commits = number - 1;
    if not found then raise 'the namespace was written without its lock'; end if;
  end if;
  if cardinality(gone_keys) > 0 then
    delete from promised.pending where key = any (gone_keys);
  end if;
  if cardinality(pending_keys) > 0 then
    insert into promised.pending
      select unnest(pending_keys), space, unnest(pending_commits), unnest(pending_records)
      on conflict (key) do update
        set commit_number = excluded.commit_number, record = excluded.record;
  end if;
  if cardinality(revisions) > 0 then
    insert into promised.settled
      select space, unnest(revisions), unnest(settled_keys), unnest(settled_records);
  end if;
  if cardinality(term_keys) > 0 then
    insert into promised.terms select unnest(term_keys), unnest(term_bits)
      on conflict (key) do update set bits = terms.bits | excluded.bits;
  end if;
end $$;
end $do$)sql";

// The two functions that every turn calls. Each commit leaves a version of its namespace's row, and
// an old snapshot, such as pg_dump's, keeps them all. The index has them in the order of the table,
// so these read it backwards to meet the live one first. With `name = space` the planner would drop
// that order.
constexpr const char* kTurnFunctions = R"sql(do $do$ begin
-- Locks a namespace unless `wait_millis` is zero, or gives no rows. The first row has the header.
-- The others are in part 1 for entries of the journal that are not known, and then for records of
-- the tables: 2 if settled since what was seen, 3 if written since and pending, and 4 if settled
-- under one of `keys`.
create or replace function promised.load_3(space text, wait_millis bigint, known_incarnation bigint,
    known_checkpoint bigint, known_commits bigint, seen_commits bigint, seen_revision bigint,
    most_rows bigint, keys bytea[])
returns table (bytes bytea, incarnation bigint, micros bigint, needs_standby bigint,
    journaled bigint, part bigint)
language plpgsql as $$
declare
  latest bigint;
  checkpoint bigint;
begin
  if pg_is_in_recovery() then raise 'this is a standby; give the address of the primary'; end if;
  if wait_millis > 0 and not promised.lock(space, wait_millis) then return; end if;
  select n.header, n.commits, n.journaled into bytes, latest, journaled
    from promised.namespaces n where name between space and space order by name desc limit 1;
  incarnation := promised.incarnation();
  micros := promised.micros();
  needs_standby := promised.needs_standby();
  return next;
  checkpoint := latest - journaled;
  if incarnation <> known_incarnation or checkpoint not between known_checkpoint and known_commits
    or latest < known_commits
  then
    known_commits := checkpoint;
  end if;
  if latest > known_commits then
    return query select entry, 0::int8, 0::int8, 0::int8, 0::int8, 1::int8 from promised.journal
      where namespace = space and commit_number > known_commits order by commit_number;
  end if;
  if checkpoint > seen_commits then
    return query select record, 0::int8, 0::int8, 0::int8, 0::int8, 2::int8 from promised.settled
      where namespace = space and revision > seen_revision order by revision limit most_rows;
    return query select record, 0::int8, 0::int8, 0::int8, 0::int8, 3::int8 from promised.pending
      where namespace = space and commit_number > seen_commits limit most_rows;
  end if;
  if cardinality(keys) > 0 then
    return query select record, 0::int8, 0::int8, 0::int8, 0::int8, 4::int8 from promised.settled
      where key = any (keys);
  end if;
end $$;

-- Stores a commit's header, and its records as an entry of the journal.
create or replace function promised.append(space text, number bigint, new_header bytea, entry bytea)
returns void language plpgsql as $$
declare
  durable text := promised.make_durable();
begin
  update promised.namespaces
    set commits = number, written_by = txid_current(), header = new_header,
        journaled = journaled + 1
    where commits = number - 1 and ctid = (select ctid from promised.namespaces
      where name between space and space order by name desc limit 1);
  if not found then raise 'the namespace was written without its lock'; end if;
  insert into promised.journal values (space, number, entry);
end $$;
end $do$)sql";

// Commits `statements`, with what every way to the current format ends with.
absl::Status FinishSchema(Connection& connection, Statements statements,
                          TestClock test_clock = TestClock::kOff) {
  statements.insert(
      statements.end(),
      {{kTablesOfFormat3},
       {kTurnFunctions},
       // A table with no key cannot otherwise be updated if a publication includes it.
       {"alter table promised.format replica identity full"},
       {"update promised.format set version = $1, test_clock = $2",
        {Encode(std::uint64_t{kFormatVersion}), Encode(static_cast<std::uint64_t>(test_clock))}},
       {"commit"}});
  return connection.Run(statements).status();
}

absl::Status NoteClock(Connection& connection, TestClock test_clock) {
  PROMISED_ASSIGN_OR_RETURN(const Rows rows,
                            connection.Run({{"select test_clock from promised.format"}}));
  const bool is_marked = rows.Number(0, 0) != 0;
  if (is_marked == (test_clock == TestClock::kOn)) return absl::OkStatus();
  if (!is_marked) return NoTestStore();
  return connection.Run({{"update promised.format set test_clock = 0"}, {"commit"}}).status();
}

}  // namespace

Statements BeginWith(Statement first, Access access) {
  Statements statements = {
      {access == Access::kSnapshot ? "begin isolation level repeatable read read only"
                                   : "begin isolation level read committed"},
      access == Access::kQuick
          ? Statement{"set local statement_timeout = 2000"}
          : Statement{.sql = "set local statement_timeout = 8000", .configures = true},
      {.sql = "select promised.configure(false)", .configures = true}};
  // A quick transaction changes no table, so it need not wait for the disk or a standby.
  if (access == Access::kQuick) statements.push_back({"set local synchronous_commit = off"});
  statements.push_back(std::move(first));
  return statements;
}

Statements Alone(Statement only, Access access) {
  Statements statements = BeginWith(std::move(only), access);
  statements.push_back({access == Access::kSnapshot ? "rollback" : "commit"});
  return statements;
}

absl::Status EnsureSchema(Pool& pool, TestClock test_clock) {
  // Plain reads of the catalogue see a schema that was made while this waited.
  PROMISED_ASSIGN_OR_RETURN(
      const auto started,
      pool.Start(
          {{"begin isolation level read committed"},
           {"set local statement_timeout = 8000"},
           {"set local lock_timeout = 0"},
           {"set local idle_in_transaction_session_timeout = 2500"},
           {"select pg_advisory_xact_lock(7411, 0)"},
           {R"(select count(*), count(*) filter (where relname = 'format'), current_setting('fsync')
          from pg_class join pg_namespace n on n.oid = relnamespace where nspname = 'promised')"}}));
  Connection& connection = *started.connection;
  if (started.rows.Bytes(0, 2) == "off") {
    LogError("PostgreSQL has fsync off, so a power cut may lose acknowledged writes");
  }
  if (started.rows.Number(0, 0) == 0)
    return FinishSchema(connection, {{kTables}, {kTablesOfFormat2}, {kFunctions}}, test_clock);

  std::uint64_t version = 0;
  if (started.rows.Number(0, 1) == 1) {
    PROMISED_ASSIGN_OR_RETURN(const Rows rows,
                              connection.Run({{"select max(version) from promised.format"}}));
    version = rows.Number(0, 0);
  }
  if (version == 0) {
    return absl::FailedPreconditionError(
        "the schema \"promised\" is not empty and names no format, so it is damaged or is not "
        "promised's; give another database");
  }
  if (version < kFormatVersion && test_clock == TestClock::kOn) return NoTestStore();
  if (version == 1) {
    LogInfo("migrating the database", {{"from", "1"}, {"to", absl::StrCat(kFormatVersion)}});
    return FinishSchema(connection, {{kLeaveFormat1}, {kTablesOfFormat2}, {kFunctions}});
  }
  if (version == 2) {
    LogInfo("migrating the database", {{"from", "2"}, {"to", absl::StrCat(kFormatVersion)}});
    return FinishSchema(connection, {{kLeaveFormat2}});
  }
  if (version > kFormatVersion) {
    return absl::FailedPreconditionError(absl::StrCat(
        "the database has format ", version, ", but this promised reads formats up to ",
        kFormatVersion, "; run the newer release that wrote it"));
  }
  return NoteClock(connection, test_clock);
}

}  // namespace promised::server::postgres
