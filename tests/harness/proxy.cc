#include "tests/harness/proxy.h"

#include <stdexcept>
#include <utility>

#include "tests/harness/eventually.h"
#include "tests/harness/socket.h"

namespace promised::test {

TestProxy TestProxy::Nginx(const std::string& address, const std::string& servers) {
  std::string configuration =
      "daemon off; master_process off; pid pid; events {}\nhttp { access_log off;\n";
  for (const std::string kind : {"client_body", "proxy", "fastcgi", "uwsgi", "scgi"}) {
    configuration += kind + "_temp_path .;\n";
  }
  // Run by root, it would otherwise need a user and a group that the system may lack.
  return {address,
          configuration + servers + "}",
          {"nginx", "-g", "user root;", "-e", "stderr", "-p", "./", "-c"}};
}

TestProxy TestProxy::Haproxy(const std::string& address, const std::string& configuration) {
  // Left to itself, it sizes its tables for every descriptor that the machine allows.
  return {address, configuration, {"haproxy", "-db", "-n", "400", "-f"}};
}

TestProxy::TestProxy(std::string address, const std::string& configuration,
                     std::vector<std::string> argv)
    : address_(std::move(address)) {
  argv.push_back(folder_.Write("configuration", configuration + "\n"));
  process_.emplace(std::move(argv), ProcessOptions{.working_folder = folder_.path()});
  if (!Eventually([this] { return !process_->running() || Connect(address_); }) ||
      !process_->running()) {
    throw std::runtime_error("the proxy did not start: " + log());
  }
}

}  // namespace promised::test
