#pragma once

// libcurl, loaded when it is first needed. It brings some thirty shared libraries, and linking it
// would add their loading to every run of promisectl in a script. A portable promisectl has a small
// libcurl linked in.

#include <curl/curl.h>

#include "absl/status/statusor.h"

namespace promised::cli {

// Each member is the function whose name is "curl_" and the member's.
struct CurlLibrary {
  // Loads and initialises it. Call it once, before any thread is started.
  static absl::StatusOr<CurlLibrary> Load();

  decltype(&curl_global_init) global_init;
  decltype(&curl_easy_init) easy_init;
  decltype(&curl_easy_setopt) easy_setopt;
  decltype(&curl_easy_getinfo) easy_getinfo;
  decltype(&curl_easy_header) easy_header;
  decltype(&curl_easy_strerror) easy_strerror;
  decltype(&curl_easy_cleanup) easy_cleanup;
  decltype(&curl_multi_init) multi_init;
  decltype(&curl_multi_setopt) multi_setopt;
  decltype(&curl_multi_add_handle) multi_add_handle;
  decltype(&curl_multi_remove_handle) multi_remove_handle;
  decltype(&curl_multi_perform) multi_perform;
  decltype(&curl_multi_poll) multi_poll;
  decltype(&curl_multi_wakeup) multi_wakeup;
  decltype(&curl_multi_info_read) multi_info_read;
  decltype(&curl_multi_cleanup) multi_cleanup;
  decltype(&curl_slist_append) slist_append;
  decltype(&curl_slist_free_all) slist_free_all;
  decltype(&curl_getdate) getdate;
  decltype(&curl_url) url;
  decltype(&curl_url_set) url_set;
  decltype(&curl_url_strerror) url_strerror;
  decltype(&curl_url_cleanup) url_cleanup;
};

}  // namespace promised::cli
