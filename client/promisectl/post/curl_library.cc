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
  absl::Status status;
  CurlLibrary curl{};
#ifdef PROMISED_LINKS_CURL
#define PROMISED_FIND(name) curl.name = curl_##name
#else
#define PROMISED_FIND(name) find(curl.name, "curl_" #name)
  void* const library = dlopen("libcurl.so.4", RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) return lacking(dlerror());
  const auto find = [&]<typename Function>(Function& function, const char* name) {
    function = reinterpret_cast<Function>(dlsym(library, name));
    if (function == nullptr) status.Update(lacking(dlerror()));
  };
#endif
  PROMISED_FIND(global_init);
  PROMISED_FIND(easy_init);
  PROMISED_FIND(easy_setopt);
  PROMISED_FIND(easy_getinfo);
  PROMISED_FIND(easy_header);
  PROMISED_FIND(easy_strerror);
  PROMISED_FIND(easy_cleanup);
  PROMISED_FIND(multi_init);
  PROMISED_FIND(multi_setopt);
  PROMISED_FIND(multi_add_handle);
  PROMISED_FIND(multi_remove_handle);
  PROMISED_FIND(multi_perform);
  PROMISED_FIND(multi_poll);
  PROMISED_FIND(multi_wakeup);
  PROMISED_FIND(multi_info_read);
  PROMISED_FIND(multi_cleanup);
  PROMISED_FIND(slist_append);
  PROMISED_FIND(slist_free_all);
  PROMISED_FIND(getdate);
  PROMISED_FIND(url);
  PROMISED_FIND(url_set);
  PROMISED_FIND(url_strerror);
  PROMISED_FIND(url_cleanup);
#undef PROMISED_FIND
  if (!status.ok()) return status;
  const CURLcode code = curl.global_init(CURL_GLOBAL_DEFAULT);
  if (code != CURLE_OK) return lacking(curl.easy_strerror(code));
  return curl;
}

}  // namespace promised::cli
