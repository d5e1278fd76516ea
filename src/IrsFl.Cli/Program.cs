using System.CommandLine;
using System.CommandLine.Parsing;
using IrsFl.Cli.Commands;
using IrsFl.Testbed;
using IrsFl.Testbed.Devices;

namespace IrsFl.Cli;

internal static class Program
{
    private static async Task<int> Main(string[] args)
    {
        // Our own handlers: the library's would end the process before the transmitters are stopped.
        using var interruption = new Interruption();
        var invocation = new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null };
        try
        {
            var parsed = CreateRoot()
                .Parse(args is [] ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
            return parsed.Errors is [_, ..]
                ? Fail(ExitCode.BadInput, $"{Explain(parsed)} Add --help to see the usage.")
                : await parsed.InvokeAsync(invocation, interruption.Token);
        }
        catch (Exception failure) when (Explain(failure) is var (exitCode, message))
        {
            return Fail(exitCode, message);
        }
    }

    private static RootCommand CreateRoot() =>
        new("Federated learning over the air, helped by a reflecting surface (IRS).")
        {
            RunCommand.Create(),
            ServeCommand.Create(),
            NodeCommand.Create(),
            AggregateCommand.Create(),
            PipeCommand.Create(),
            InitCommand.Create(),
            DoctorCommand.Create(),
            WatchCommand.Create(),
            CalibrateCommand.Create(),
            FitCommand.Create(),
            PlanCommand.Create(),
            ElementsCommand.Create(),
            IrsCommand.Create(),
            EmulateCommand.Create(),
            ReplayCommand.Create(),
            SweepCommands.CreateSweep(),
            SweepCommands.CreateReproduce(),
            FigureCommands.CreateCompare(),
            FigureCommands.CreateExport(),
            DataCommand.Create(),
        };

    // A mistyped word causes several errors; this picks the one that names it.
    private static string Explain(ParseResult parsed) =>
        parsed.Errors.FirstOrDefault(error => error.SymbolResult is ArgumentResult)?.Message
        ?? (
            parsed.UnmatchedTokens is [var word, ..]
                ? $"'{word}' is no command, option or argument here."
                : parsed.Errors[0].Message
        );

    /// <summary>Null for a failure that is a bug.</summary>
    internal static (int ExitCode, string Message)? Explain(Exception failure) =>
        failure switch
        {
            AggregateException { InnerException: { } inner } => Explain(inner),
            TypeInitializationException { InnerException: { } inner } => Explain(inner),
            OutOfMemoryException => (ExitCode.BadInput, OutOfMemory()),
            OperationCanceledException => (ExitCode.Interrupted, "interrupted."),
            DeviceFaultException => (ExitCode.DeviceFault, failure.Message),
            InvalidInputException or IOException or UnauthorizedAccessException => (ExitCode.BadInput, failure.Message),
            _ => null,
        };

    private static string OutOfMemory() =>
        $"out of memory: this process may use {GC.GetGCMemoryInfo().TotalAvailableMemoryBytes >> 20} MiB. "
        + "Give it more, or use smaller inputs: fewer nodes, elements, subcarriers, parameters or images.";

    private static int Fail(int exitCode, string message)
    {
        Console.Error.WriteLine($"irsfl: {Terminal.Printable(message)}");
        return exitCode;
    }
}
