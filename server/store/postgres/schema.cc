#include "server/store/postgres/schema.h"

#include <cstdint>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/runtime/log.h"

namespace promised::server::postgres {
namespace {

constexpr std::uint64_t kSchemaVersion = 1;

// Records, headers, bodies and inputs are as in stored.proto. A `key` is a
// namespace's name, a slash and an id. No query can use more than one index of a
// table, so none depends on statistics for its plan. The hot statements are in
// functions because their plans are then kept, even behind a pooler.
constexpr const char* kSchema = R"sql(do $do$ begin
if to_regnamespace('promised') is null then create schema promised; end if;

create table promised.format (version bigint not null);
insert into promised.format values (1);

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

-- Changes with a restart, a failover or a restore, any of which may have taken the data back.
create function promised.incarnation() returns bigint language plpgsql stable as $$ begin
  return (extract(epoch from pg_postmaster_start_time()) * 1000000)::bigint
         + pg_relation_filenode('promised.namespaces')::bigint;
end $$;

-- Starts each transaction, and gives the namespace's header.
create function promised.open(space text, out header bytea, out incarnation bigint, out number bigint)
language plpgsql as $$ begin
  if pg_is_in_recovery() then raise 'this is a standby; give the address of the primary'; end if;
  perform set_config('idle_in_transaction_session_timeout', '2500', true),
          set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
          set_config('enable_sort', 'off', true), set_config('jit', 'off', true),
          set_config('plan_cache_mode', 'force_generic_plan', true);
  select n.header, n.commits into header, number from promised.namespaces n where name = space;
  incarnation := promised.incarnation();
end $$;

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
    perform set_config('lock_timeout', '0', true);
    return true;
  exception when lock_not_available then
    -- No timeout covers a holder that froze in the middle of a message.
    perform pg_terminate_backend(pid) from pg_locks join pg_stat_activity using (pid)
      where locktype = 'advisory' and granted and database = datid and objsubid = 1
        and (classid::bigint << 32 | objid::bigint) = number
        and datname = current_database() and usename = current_user
        and wait_event_type = 'Client' and state_change < clock_timestamp() - interval '3 s';
    return false;
  end;
end $$;

-- Locks a namespace, or gives no rows. The first has its header, the incarnation and the time.
-- The rest are records, numbered 1 if settled since what was seen, 2 if written since and pending,
-- and 3 if settled under one of `keys`.
create function promised.start(space text, wait_millis bigint, seen_commits bigint,
    seen_revision bigint, most_history bigint, keys bytea[])
returns table (bytes bytea, incarnation bigint, number bigint) language plpgsql as $$
declare
  opened record;
begin
  if not promised.lock(space, wait_millis) then return; end if;
  opened := promised.open(space);
  bytes := opened.header;
  incarnation := opened.incarnation;
  number := extract(epoch from clock_timestamp()) * 1000000;
  return next;
  if opened.number > seen_commits then
    return query select s.record, null::bigint, 1::bigint from promised.settled s
      where namespace = space and revision > seen_revision order by revision limit most_history;
    return query select p.record, null::bigint, 2::bigint from promised.pending p
      where namespace = space and commit_number > seen_commits;
  end if;
  if cardinality(keys) > 0 then
    return query select s.record, null::bigint, 3::bigint from promised.settled s
      where key = any (keys);
  end if;
end $$;

create function promised.write(space text, number bigint, new_header bytea,
    pending_keys bytea[], pending_records bytea[], gone_keys bytea[],
    revisions bigint[], settled_keys bytea[], settled_records bytea[]) returns void
language plpgsql as $$ begin
  if current_setting('synchronous_commit') in ('off', 'local') then
    perform set_config('synchronous_commit', 'on', true);
  end if;
  insert into promised.namespaces as stored values (space, number, txid_current(), new_header)
    on conflict (name) do update
      set commits = number, written_by = excluded.written_by, header = new_header
      where stored.commits = number - 1;
  if not found then raise 'the namespace was written without its lock'; end if;
  if cardinality(gone_keys) > 0 then
    delete from promised.pending where key = any (gone_keys);
  end if;
  if cardinality(pending_keys) > 0 then
    insert into promised.pending select unnest(pending_keys), space, number, unnest(pending_records)
      on conflict (key) do update set commit_number = number, record = excluded.record;
  end if;
  if cardinality(revisions) > 0 then
    insert into promised.settled
      select space, unnest(revisions), unnest(settled_keys), unnest(settled_records);
  end if;
end $$;
end $do$)sql";

}  // namespace

absl::Status EnsureSchema(Pool& pool) {
  // Plain reads of the catalogue see a schema that was made while this waited.
  PROMISED_ASSIGN_OR_RETURN(
      const auto started,
      pool.Start(
          {{"begin isolation level read committed"},
           {"set local idle_in_transaction_session_timeout = 2500"},
           {"select pg_advisory_xact_lock(7411, 0)"},
           {R"(select count(*), count(*) filter (where relname = 'format'), current_setting('fsync')
          from pg_class join pg_namespace n on n.oid = relnamespace where nspname = 'promised')"}}));
  Connection& connection = *started.connection;
  if (started.rows.Bytes(0, 2) == "off") {
    LogError("PostgreSQL has fsync off, so a power cut may lose acknowledged writes");
  }
  if (started.rows.Number(0, 0) == 0) return connection.Run({{kSchema}, {"commit"}}).status();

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
  if (version > kSchemaVersion) {
    return absl::FailedPreconditionError(absl::StrCat(
        "the database has format ", version, ", but this promised reads formats up to ",
        kSchemaVersion, "; run the newer release that wrote it"));
  }
  return absl::OkStatus();
}

}  // namespace promised::server::postgres
