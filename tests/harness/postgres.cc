#include "tests/harness/postgres.h"

#include <pwd.h>
#include <unistd.h>

#include <csignal>
#include <stdexcept>

#include "tests/harness/eventually.h"
#include "tests/harness/server.h"

namespace promised::test {
namespace {

std::string PostgresProgram(const std::string& name) { return PROMISED_POSTGRES_DIR "/" + name; }

std::string OutputOf(std::vector<std::string> argv) {
  const Finished finished = Process(std::move(argv), {.working_folder = "/"}).Finish();
  if (finished.exit_code != 0) throw std::runtime_error(finished.out + finished.err);
  return finished.out;
}

}  // namespace

std::vector<std::string> AsUnprivileged(const TempFolder& folder, std::vector<std::string> argv) {
  if (geteuid() != 0) return argv;
  const passwd* nobody = getpwnam("nobody");
  if (nobody == nullptr || chown(folder.path().c_str(), nobody->pw_uid, nobody->pw_gid) != 0) {
    throw std::runtime_error("cannot give " + folder.path() + " to the user nobody");
  }
  argv.insert(argv.begin(),
              {"setpriv", "--reuid", std::to_string(nobody->pw_uid), "--regid",
               std::to_string(nobody->pw_gid), "--clear-groups", "--pdeathsig", "QUIT"});
  return argv;
}

TestPostgres::TestPostgres(const TestPostgres* primary, std::map<std::string, std::string> env)
    : address_(UniqueAddress()), env_(std::move(env)) {
  const std::string data = folder_.PathOf("data");
  if (primary == nullptr) {
    OutputOf(AsUnprivileged(folder_, {PostgresProgram("initdb"), "--no-sync", "--no-locale",
                                      "--auth=trust", "--username=test", data}));
    Start();
    return;
  }
  OutputOf(AsUnprivileged(folder_, {PostgresProgram("pg_basebackup"), "--no-sync", "-R",
                                    "--checkpoint=fast", "-d", primary->url(), "-D", data}));
  Start();
  primary->Sql("alter system set synchronous_standby_names = '*'");
  primary->Sql("select pg_reload_conf()");
  if (!Eventually(
          [&] { return primary->Sql("select sync_state from pg_stat_replication") == "sync"; })) {
    throw std::runtime_error("the standby is not synchronous");
  }
}

std::string TestPostgres::UrlOf(const std::string& hosts) {
  return "postgresql://test@" + hosts + "/postgres";
}

void TestPostgres::Crash() {
  if (!process_) return;
  process_->Signal(SIGQUIT);
  process_->Wait();
}

void TestPostgres::Start() {
  const std::size_t colon = address_.find(':');
  process_.emplace(AsUnprivileged(folder_, {PostgresProgram("postgres"), "-D",
                                            folder_.PathOf("data"), "-h", address_.substr(0, colon),
                                            "-p", address_.substr(colon + 1), "-k", ""}),
                   ProcessOptions{.env = env_, .working_folder = "/"});
  const testing::AssertionResult ready = process_->AwaitError("database system is ready to accept");
  if (!ready) throw std::runtime_error(ready.message());
}

std::vector<std::string> TestPostgres::Psql() const {
  return {PostgresProgram("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", url()};
}

std::string TestPostgres::Sql(const std::string& sql) const {
  std::vector<std::string> argv = Psql();
  argv.insert(argv.end(), {"-c", sql});
  const std::string out = OutputOf(std::move(argv));
  return out.substr(0, out.rfind('\n'));
}

Process TestPostgres::StartSql(const std::string& sql) const {
  return Process(Psql(), {.input = sql, .keep_input_open = true});
}

}  // namespace promised::test
