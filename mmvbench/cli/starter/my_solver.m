function X = my_solver(A, Y, k, options)
  % Hard thresholding pursuit with a fixed step.
  %
  %   mmvbench run my_experiment.yaml --plugin my_solver.m    on your own sweep
  %   mmvbench run field --plugin my_solver.m --add mine      on the field suite
  %
  % A is m x n and Y is m x L, real or complex. They are not scaled: both come in the problem's
  % own units, so absolute thresholds mean what they say. Return X, n x L.
  %
  % The struct options has a field for each option that the spec sets, sweeps or tunes. You may
  % leave out options, or k and options. Functions in this folder and below can be called.
  step = 1;
  if isfield(options, 'step'), step = options.step; end
  max_iter = 100;
  if isfield(options, 'max_iter'), max_iter = options.max_iter; end

  norms = sqrt(sum(abs(A) .^ 2, 1));
  A = A ./ norms;
  X = zeros(size(A, 2), size(Y, 2));
  support = [];
  for iteration = 1:max_iter
    proxy = X + step * A' * (Y - A * X);
    [~, order] = sort(sum(abs(proxy) .^ 2, 2), 'descend');
    rows = sort(order(1:k));
    if isequal(rows, support), break; end
    support = rows;
    X(:) = 0;
    X(rows, :) = A(:, rows) \ Y;
  end
  X = X ./ norms.';
end
