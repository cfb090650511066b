#include "client/promisectl/post/curl_library.h"

#include <dlfcn.h>

#include <string>

#include "absl/strings/str_cat.h"

namespace promised::cli {

absl::StatusOr<CurlLibrary> CurlLibrary::Load() {
  const auto lacking = [](const char* why) {
    return absl::InvalidArgumentError(absl::StrCat(
        "--post needs libcurl 7.85 or later, which on Debian is the package libcurl4: ", why));
  };
  void* const library = dlopen("libcurl.so.4", RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) return lacking(dlerror());
  absl::Status status;
  const auto find = [&]<typename Function>(Function& function, const char* name) {
    function = reinterpret_cast<Function>(dlsym(library, absl::StrCat("curl_", name).c_str()));
    if (function == nullptr) status.Update(lacking(dlerror()));
  };
  CurlLibrary curl{};
  find(curl.global_init, "global_init");
  find(curl.easy_init, "easy_init");
  find(curl.easy_setopt, "easy_setopt");
  find(curl.easy_getinfo, "easy_getinfo");
  find(curl.easy_header, "easy_header");
  find(curl.easy_strerror, "easy_strerror");
  find(curl.easy_cleanup, "easy_cleanup");
  find(curl.multi_init, "multi_init");
  find(curl.multi_setopt, "multi_setopt");
  find(curl.multi_add_handle, "multi_add_handle");
  find(curl.multi_remove_handle, "multi_remove_handle");
  find(curl.multi_perform, "multi_perform");
  find(curl.multi_poll, "multi_poll");
  find(curl.multi_wakeup, "multi_wakeup");
  find(curl.multi_info_read, "multi_info_read");
  find(curl.multi_cleanup, "multi_cleanup");
  find(curl.slist_append, "slist_append");
  find(curl.slist_free_all, "slist_free_all");
  find(curl.getdate, "getdate");
  find(curl.url, "url");
  find(curl.url_set, "url_set");
  find(curl.url_strerror, "url_strerror");
  find(curl.url_cleanup, "url_cleanup");
  if (!status.ok()) return status;
  const CURLcode code = curl.global_init(CURL_GLOBAL_DEFAULT);
  if (code != CURLE_OK) return lacking(curl.easy_strerror(code));
  return curl;
}

}  // namespace promised::cli
