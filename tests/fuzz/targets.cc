#include "tests/fuzz/targets.h"

#include <cstdlib>
#include <map>

#include "proto/text/library_log.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace test = promised::test;
  static const auto target = [] {
    promised::api::RedirectLibraryLog<promised::api::DropLogLine>();
    const std::map<std::string, void (*)(const std::string&)> targets = {
        {"http", test::FuzzHttp},       {"request", test::FuzzRequest},
        {"apply", test::FuzzApplyFile}, {"tokens", test::FuzzTokensFile},
        {"words", test::FuzzWords},     {"cron", test::FuzzCron},
        {"stored", test::FuzzStored},   {"callback", test::FuzzCallbackBody},
        {"post", test::FuzzPostFiles}};
    const char* name = std::getenv("PROMISED_FUZZ_TARGET");
    promised::Invariant(name != nullptr && targets.contains(name),
                        "PROMISED_FUZZ_TARGET names a target");
    return targets.at(name);
  }();
  target({data, data + size});
  return 0;
}
