using System.Collections.Concurrent;
using System.Globalization;
using IrsFl.Testbed;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Runs;
using Serilog;
using Serilog.Core;
using Serilog.Events;

namespace IrsFl.TestSupport;

/// <summary>A server on a thread of this process, which nodes reach over loopback.</summary>
internal sealed class ServedTrial : IDisposable, ILogEventSink
{
    /// <summary>Under these settings no node is ever too slow.</summary>
    public static readonly string[] Patient = ["network.timeout_s=1e5", "network.stall_s=1e5"];

    private readonly CancellationTokenSource _stop = CancellationTokenSource.CreateLinkedTokenSource(Lab.Cancel);
    private readonly ConcurrentQueue<string> _logged = [];
    private readonly TempFolder _folder;

    /// <summary>Returns once it listens. It is <see cref="Patient"/> unless the settings say otherwise.</summary>
    public ServedTrial(
        TempFolder folder,
        string bench,
        string[] settings,
        bool scores = false,
        bool resumes = false,
        IScheme? scheme = null
    )
    {
        _folder = folder;
        var listening = new TaskCompletionSource();
        var options = new ServerOptions
        {
            Scores = scores,
            Note = _ => listening.SetResult(),
            Session = new SessionOptions
            {
                Overrides = [.. Patient, .. settings],
                Scheme = scheme,
                RunFolder = folder["run"],
                Observer = Observer.Silent with { Log = new LoggerConfiguration().WriteTo.Sink(this).CreateLogger() },
            },
        };
        Running = OnThread(() =>
        {
            if (resumes)
            {
                Server.Resume(folder["run"], options, _stop.Token);
                return folder["run"];
            }

            return Server.Run(bench, JoinFile, options, _stop.Token);
        });
        Task.WhenAny(listening.Task, Running).Result.GetAwaiter().GetResult();
    }

    public string JoinFile => _folder["join.json"];

    public Task Running { get; }

    public string[] Logged => [.. _logged];

    /// <summary>The pool's threads must not wait for one another.</summary>
    public static Task<T> OnThread<T>(Func<T> work) =>
        Task.Factory.StartNew(work, Lab.Cancel, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    /// <summary>Has each node send its gradient, and gives what each call came to.</summary>
    public static Task<double[]>[] Round(IEnumerable<Node> nodes, IEnumerable<double[]> gradients)
    {
        Task<double[]>[] calls =
        [
            .. nodes.Zip(gradients, (node, gradient) => OnThread(() => node.Aggregate(gradient, null, Lab.Cancel))),
        ];
        ((Task)Task.WhenAll(calls)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
        return calls;
    }

    /// <summary>The same, where all must get one and the same mean.</summary>
    public static double[] Mean(IEnumerable<Node> nodes, IEnumerable<double[]> gradients) => Agreed(Round(nodes, gradients));

    public static double[] Agreed(Task<double[]>[] calls)
    {
        Assert.All(calls, call => Assert.Equal(calls[0].GetAwaiter().GetResult(), call.GetAwaiter().GetResult()));
        return calls[0].Result;
    }

    public Node Join(int index, string? bench = null, bool sharesGradients = false, string? joinFile = null)
    {
        var options = new NodeOptions
        {
            Bench = bench,
            SharesGradients = sharesGradients,
            WaitS = Subprocess.Patience.TotalSeconds,
        };
        return Node.Join(joinFile ?? JoinFile, index, options, Lab.Cancel);
    }

    public Node[] JoinAll(int count, string? bench = null, bool sharesGradients = false) =>
        [.. Enumerable.Range(0, count).Select(index => Join(index, bench, sharesGradients))];

    /// <summary>Has the nodes leave, which ends the run, and reads its rounds back.</summary>
    public RoundRecord[] Finish(IEnumerable<Node> nodes)
    {
        nodes.ToList().ForEach(node => node.Dispose());
        Running.GetAwaiter().GetResult();
        return [.. RoundsCsv.Read(_folder["run/rounds.csv"]).OfType<RoundRecord>()];
    }

    public void WaitForLog(string words) =>
        ToolTest.WaitUntil(() => _logged.Any(line => line.Contains(words, StringComparison.Ordinal)));

    public void Emit(LogEvent logEvent) => _logged.Enqueue(logEvent.RenderMessage(CultureInfo.InvariantCulture));

    public void Dispose()
    {
        _stop.Cancel();
        Running.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
    }
}
