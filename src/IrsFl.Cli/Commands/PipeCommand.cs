using System.Collections.Concurrent;
using System.CommandLine;
using IrsFl.Cli.Pipe;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;

namespace IrsFl.Cli.Commands;

internal static class PipeCommand
{
    private const int BufferBytes = 1 << 16;

    public static Command Create() =>
        CommandBuilder
            .Create("pipe", "Let another program drive a bench over stdin and stdout, as the Python module does.", "irsfl pipe")
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken interruption)
    {
        // Never disposed: the reader may be left waiting on stdin, and still use them.
        var hangUp = new CancellationTokenSource();
        var requests = new BlockingCollection<Queued>();
        var input = new PipeReader(new BufferedStream(Console.OpenStandardInput(), BufferBytes));
        var reader = Task.Factory.StartNew(() => ReadAll(input, requests, hangUp), TaskCreationOptions.LongRunning);

        using var either = CancellationTokenSource.CreateLinkedTokenSource(interruption, hangUp.Token);
        using var progress = new ProgressDisplay();
        using var operations = new PipeOperations(progress);
        var answers = new BufferedStream(Console.OpenStandardOutput(), BufferBytes);
        NamedArray[] greeting = [NamedArray.Of("format", PipeMessage.Format), NamedArray.Of("version", RunManifest.CurrentVersion)];
        PipeMessage.Write(answers, greeting);
        try
        {
            while (true)
            {
                var queued = requests.Take(either.Token);
                var answer = Answer(operations, queued, either.Token);
                input.Recycle(queued.Request);
                progress.Dispose();
                PipeMessage.Write(answers, answer.OfType<NamedArray>());
            }
        }
        catch (OperationCanceledException) when (!interruption.IsCancellationRequested)
        {
            // The end of stdin is the usual end; a malformed message is thrown here.
            reader.GetAwaiter().GetResult();
        }
    }

    // Stdin is read during a request too, so that a cancel or the caller's death stops the transmitters at once.
    private static void ReadAll(PipeReader input, BlockingCollection<Queued> requests, CancellationTokenSource hangUp)
    {
        try
        {
            var untilCancel = new CancellationTokenSource();
            while (input.Read() is { } request)
            {
                if (request.IsCancel)
                {
                    untilCancel.Cancel();
                    untilCancel = new CancellationTokenSource();
                }

                // A cancel is itself never cancelled.
                requests.Add(new Queued(request, request.IsCancel ? CancellationToken.None : untilCancel.Token));
            }
        }
        finally
        {
            hangUp.Cancel();
        }
    }

    private static NamedArray?[] Answer(PipeOperations operations, Queued queued, CancellationToken ending)
    {
        using var either = CancellationTokenSource.CreateLinkedTokenSource(queued.Cancellation, ending);
        try
        {
            either.Token.ThrowIfCancellationRequested();
            return operations.Answer(queued.Request, either.Token);
        }
        catch (Exception failure) when (Program.Explain(failure) is var (exitCode, message))
        {
            if (exitCode == ExitCode.Interrupted)
            {
                ending.ThrowIfCancellationRequested();
            }

            return [NamedArray.Of("error", message), NamedArray.Of("exitCode", exitCode)];
        }
    }

    private sealed record Queued(PipeRequest Request, CancellationToken Cancellation);
}
