subdir('transport')
