bohm_test(rows SOURCES rows_test.cc LIBRARIES bohm_rows)
