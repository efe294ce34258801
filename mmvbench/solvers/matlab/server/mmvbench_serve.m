function mmvbench_serve()
  % Answers requests until standard input closes. A byte there announces a request in the exchange
  % file. The reply takes its place, and is announced by a token that no solver would print.
  mlock();  % a solver may `clear all`
  crash_dumps_octave_core(false);
  exchange = getenv('MMVBENCH_EXCHANGE');
  while ~isempty(fread(stdin, 1))
    request = decoded(load('-mat', exchange));
    try
      reply = feval(request.action, request);
    catch failure
      reply = described(failure);
    end
    reply.path = uint8(path());
    save('-v6', exchange, '-struct', 'reply');
    fflush(stderr);
    fputs(stdout, [request.token "\n"]);
    fflush(stdout);
  end
end

function reply = add_folders(request)
  addpath(request.folders{:});
  reply = struct();
end

function reply = parse(request)
  nargin(request.name);
  reply = struct();
end

function reply = solve(request)
  cd(request.folder);
  for generator = {@rand, @randn, @rande, @randg, @randp}
    request.seed += 1;  % or they would all draw from the same stream
    generator{1}('state', request.seed);
  end
  solver = str2func(request.name);
  start = tic();
  X = solver(request.inputs{:});
  reply.seconds = toc(start);
  if isnumeric(X) || islogical(X)
    reply.X = double(full(X));
  else
    reply.returned = uint8(class(X));
  end
end

function value = decoded(value)
  % Text comes as UTF-8 bytes.
  if isa(value, 'uint8')
    value = char(value);
  elseif iscell(value)
    value = cellfun(@decoded, value, 'UniformOutput', false);
  elseif isstruct(value)
    for field = fieldnames(value)'
      value.(field{1}) = decoded(value.(field{1}));
    end
  end
end

function reply = described(failure)
  reply.message = uint8(failure.message);
  reply.files = uint8(strjoin({failure.stack.file}, "\n"));
  reply.lines = [failure.stack.line];
end
