promised_add_folder(promisectl_format
  SOURCES describe.cc explanation_formats.cc journal_formats.cc output.cc progress_line.cc
    queue_formats.cc schedule_formats.cc
  PUBLIC promised::client promised_api)
