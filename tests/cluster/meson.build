shared_module('lock_counter', 'lock_counter.cc')
