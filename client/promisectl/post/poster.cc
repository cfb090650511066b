#include "client/promisectl/post/poster.h"

#include <algorithm>
#include <array>
#include <csignal>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/promisectl/post/system_authorities.h"
#include "client/promisectl/process/open_files.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"

namespace promised::cli {
namespace {

// A name is resolved through a pair of sockets, and then two addresses may be tried at once.
constexpr std::size_t kFilesPerPost = 4;
// Reading a short error to its end lets the connection be used again.
constexpr std::size_t kLongestErrorBody = 64 * std::size_t{1024};
constexpr int kStopCheckMillis = 50;
constexpr int kIdleMillis = 60'000;

absl::Status CheckPostUrl(const CurlLibrary& curl, const std::string& url) {
  if (!absl::StartsWithIgnoreCase(url, "http://") && !absl::StartsWithIgnoreCase(url, "https://")) {
    return absl::InvalidArgumentError("--post: the URL must start with https:// or http://");
  }
  // With no host, libcurl would take the start of the path for one.
  const bool has_host = url[url.find("://") + 3] != '/';
  CURLU* const parsed = curl.url();
  const CURLUcode code =
      has_host ? curl.url_set(parsed, CURLUPART_URL, url.c_str(), 0) : CURLUE_NO_HOST;
  curl.url_cleanup(parsed);
  if (code == CURLUE_OK) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("--post: the URL cannot be read: ", curl.url_strerror(code)));
}

}  // namespace

class Poster::Transfer {
 public:
  Transfer(const CurlLibrary& curl, const PostSettings& settings, PostRequest request)
      : curl_(curl),
        timeout_(settings.timeout),
        fulfils_on_202_(settings.fulfils_on_202),
        request_(std::move(request)),
        handle_(curl.easy_init()) {
    Invariant(handle_ != nullptr, "libcurl has memory");
    // A header with no value removes one that libcurl would add: a wait for 100 Continue, and the
    // type of a form.
    headers_ = curl.slist_append(curl.slist_append(nullptr, "Expect:"), "Content-Type:");
    for (const auto* lines : {&settings.headers, &std::as_const(request_.headers)}) {
      for (const std::string& line : *lines) headers_ = curl.slist_append(headers_, line.c_str());
    }
    Set(CURLOPT_URL, settings.url.c_str());
    Set(CURLOPT_PROTOCOLS_STR, "http,https");
    // With HTTP/2, one stalled connection would hold up every task.
    Set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
    Set(CURLOPT_SSLVERSION, long{CURL_SSLVERSION_TLSv1_2});
    Set(CURLOPT_NOSIGNAL, 1L);
    Set(CURLOPT_TCP_KEEPALIVE, 1L);
    Set(CURLOPT_TIMEOUT_MS, static_cast<long>(absl::ToInt64Milliseconds(timeout_)));
    Set(CURLOPT_USERAGENT, "promisectl");
    Set(CURLOPT_HTTPHEADER, headers_);
    Set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request_.body.size()));
    Set(CURLOPT_POSTFIELDS, request_.body.data());
    Set(CURLOPT_ERRORBUFFER, error_.data());
    Set(CURLOPT_WRITEFUNCTION, &Transfer::OnBody);
    Set(CURLOPT_WRITEDATA, this);
    if (!settings.authorities.empty()) {
      curl_blob pem{const_cast<char*>(settings.authorities.data()), settings.authorities.size(),
                    CURL_BLOB_NOCOPY};
      Set(CURLOPT_CAINFO_BLOB, &pem);
      Set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
    } else if (const char* file = SystemAuthoritiesFile()) {
      Set(CURLOPT_CAINFO, file);
    }
  }

  ~Transfer() {
    curl_.easy_cleanup(handle_);
    curl_.slist_free_all(headers_);
  }

  CURL* handle() const { return handle_; }
  bool ShouldStop() { return request_.should_stop(); }

  // With no code, it has been stopped.
  void Report(std::optional<CURLcode> code) {
    ReadStatus();
    // An interim response is not an answer.
    if (result_.status < 200) result_.status = 0;
    result_.stopped = !code;
    result_.type = Header("Content-Type");
    result_.retry_after = RetryAfter();
    if (code == CURLE_OPERATION_TIMEDOUT) {
      result_.failure = "no whole response came within " + api::FormatDuration(timeout_);
    } else if (code && code != CURLE_OK && result_.failure.empty()) {
      result_.failure = error_[0] != '\0' ? error_.data() : curl_.easy_strerror(*code);
    }
    request_.done(result_);
  }

 private:
  template <typename T>
  void Set(CURLoption option, T value) {
    curl_.easy_setopt(handle_, option, value);
  }

  void ReadStatus() {
    curl_.easy_getinfo(handle_, CURLINFO_RESPONSE_CODE, &result_.status);
    result_.fulfils = result_.status / 100 == 2 && (result_.status != 202 || fulfils_on_202_);
  }

  // Taking less than was given ends the transfer.
  static std::size_t OnBody(char* data, std::size_t /*one*/, std::size_t size, void* self) {
    Transfer& transfer = *static_cast<Transfer*>(self);
    PostResult& result = transfer.result_;
    transfer.ReadStatus();
    const std::size_t limit = result.fulfils ? api::kMaxValueBytes : kLongestErrorBody;
    const std::size_t taken = std::min(size, limit - result.body.size());
    result.body.append(data, taken);
    if (taken < size) {
      result.failure = absl::StrCat("the response is longer than the limit of ", limit, " bytes");
    }
    return taken;
  }

  std::string Header(const char* name) const {
    curl_header* header = nullptr;
    const bool found = curl_.easy_header(handle_, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK;
    return found ? std::string(absl::StripAsciiWhitespace(header->value)) : "";
  }

  // The header holds a number of seconds, or a date.
  std::optional<absl::Duration> RetryAfter() const {
    const std::string text = Header("Retry-After");
    if (text.empty()) return std::nullopt;
    if (double seconds = 0; absl::ascii_isdigit(text[0]) && absl::SimpleAtod(text, &seconds)) {
      return absl::Seconds(seconds);
    }
    const time_t date = curl_.getdate(text.c_str(), nullptr);
    return date < 0 ? std::nullopt : std::optional(absl::FromTimeT(date) - absl::Now());
  }

  const CurlLibrary& curl_;
  const absl::Duration timeout_;
  const bool fulfils_on_202_;
  PostRequest request_;
  CURL* const handle_;
  curl_slist* headers_ = nullptr;
  std::array<char, CURL_ERROR_SIZE> error_{};
  PostResult result_;
};

absl::StatusOr<std::unique_ptr<Poster>> Poster::Make(PostSettings settings, std::size_t at_once) {
  PROMISED_ASSIGN_OR_RETURN(const CurlLibrary curl, CurlLibrary::Load());
  PROMISED_RETURN_IF_ERROR(CheckPostUrl(curl, settings.url));
  PROMISED_RETURN_IF_ERROR(MakeRoomForTasks(at_once, kFilesPerPost).status());
  // OpenSSL writes to sockets that the receiver may have closed.
  std::signal(SIGPIPE, SIG_IGN);
  return std::make_unique<Poster>(curl, std::move(settings), at_once);
}

Poster::Poster(const CurlLibrary& curl, PostSettings settings, std::size_t at_once)
    : curl_(curl), settings_(std::move(settings)), multi_(curl.multi_init()) {
  Invariant(multi_ != nullptr, "libcurl has memory");
  curl_.multi_setopt(multi_, CURLMOPT_MAXCONNECTS, static_cast<long>(at_once));
}

Poster::~Poster() {
  MutexLock lock(mutex_);
  closing_ = true;
  lock.unlock();
  curl_.multi_wakeup(multi_);
  if (thread_.joinable()) thread_.join();
  for (const auto& [handle, transfer] : transfers_) curl_.multi_remove_handle(multi_, handle);
  transfers_.clear();
  curl_.multi_cleanup(multi_);
}

void Poster::Send(PostRequest request) {
  // The thread starts late, so that it inherits the blocking of the signals that stop the worker.
  if (!thread_.joinable()) thread_ = std::thread([this] { Run(); });
  const MutexLock lock(mutex_);
  waiting_.push_back(std::move(request));
  curl_.multi_wakeup(multi_);
}

void Poster::Run() {
  while (StartWaiting()) {
    int count = 0;
    curl_.multi_perform(multi_, &count);
    while (const CURLMsg* message = curl_.multi_info_read(multi_, &count)) {
      if (message->msg == CURLMSG_DONE) Finish(message->easy_handle, message->data.result);
    }
    for (auto next = transfers_.begin(); next != transfers_.end();) {
      if (Transfer& each = *next++->second; each.ShouldStop()) Finish(each.handle(), std::nullopt);
    }
    curl_.multi_poll(multi_, nullptr, 0, transfers_.empty() ? kIdleMillis : kStopCheckMillis,
                     nullptr);
  }
}

bool Poster::StartWaiting() {
  MutexLock lock(mutex_);
  if (closing_) return false;
  std::vector<PostRequest> requests = std::exchange(waiting_, {});
  lock.unlock();
  for (PostRequest& request : requests) {
    auto transfer = std::make_unique<Transfer>(curl_, settings_, std::move(request));
    CURL* const handle = transfer->handle();
    transfers_[handle] = std::move(transfer);
    if (curl_.multi_add_handle(multi_, handle) != CURLM_OK) Finish(handle, CURLE_OUT_OF_MEMORY);
  }
  return true;
}

void Poster::Finish(CURL* handle, std::optional<CURLcode> code) {
  curl_.multi_remove_handle(multi_, handle);
  transfers_.extract(handle).mapped()->Report(code);
}

}  // namespace promised::cli
