#include "client/cpp/api/send_key.h"

#include <pthread.h>

#include <cstdint>

#include "absl/base/call_once.h"
#include "absl/strings/str_cat.h"
#include "proto/rules/random_id.h"

namespace promised::remote {
namespace {

thread_local std::string key_prefix;
thread_local std::uint64_t keys_made = 0;

}  // namespace

std::string NewSendKey() {
  if (key_prefix.empty()) {
    // A forked child would otherwise repeat its parent's keys.
    static absl::once_flag registered;
    absl::call_once(registered,
                    [] { pthread_atfork(nullptr, nullptr, [] { key_prefix.clear(); }); });
    key_prefix = api::RandomId();
  }
  return absl::StrCat(key_prefix, ++keys_made);
}

}  // namespace promised::remote
