promised_add_folder(promised_rules OBJECT
  SOURCES callback_options.cc content.cc digest.cc duration.cc field_checks.cc names.cc random_id.cc
    rate.cc times.cc token.cc validation.cc
  PUBLIC promised_text promised_messages absl::time
  PRIVATE OpenSSL::Crypto)
