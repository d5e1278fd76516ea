using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class NodeCommand
{
    private static readonly Argument<string> Join = new("FILE") { Description = "The join file that 'serve' wrote, or a copy." };
    private static readonly Option<int?> Index = Number<int>("--index", "K", "Which node this is, from 0.");
    private static readonly Option<string?> Own = Text(
        "--bench",
        "OWN.toml",
        "This node's radio and limits. A simulated node needs none."
    );
    private static readonly Option<bool> Share = Flag(
        "--share-gradients",
        "Consent to send them over the network, for 'serve --score'."
    );
    private static readonly Option<double?> Wait = Number<double>(
        "--wait",
        "S",
        "How long to try to reach the server. Default: 30."
    );
    private static readonly Option<string?> Out = Text("--out", "FILE", "Save the trained model here, as .npy.");

    public static Command Create() =>
        CommandBuilder
            .Create(
                "node",
                "Train on this computer's data, and send the gradients over its radio to a server.",
                "irsfl node join.json --index 0 --bench pi.toml --data mnist",
                Join,
                Index,
                Own,
                BenchOptions.Data,
                Share,
                Wait,
                Out
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var index = parsed.GetValue(Index) ?? throw new InvalidInputException("--index must say which node this is, from 0.");
        var output = parsed.GetValue(Out);
        if (output is not null)
        {
            AtomicFile.CheckWritable(output);
        }

        using var progress = new ProgressDisplay();
        var options = new NodeOptions
        {
            Bench = parsed.GetValue(Own),
            SharesGradients = parsed.GetValue(Share),
            WaitS = parsed.GetValue(Wait) ?? NodeOptions.DefaultWaitS,
            Observer = progress.Observer,
        };
        var data = DatasetFiles.Load(BenchOptions.DataFolder(parsed));
        var trainer = new NodeTrainer(data, parsed.GetRequiredValue(Join), index, options, progress.Note);
        trainer.Run(cancellation);
        progress.Dispose();
        if (output is not null)
        {
            Trainer.Save(output, trainer.Model);
        }

        var label = trainer.IsSimulated ? " (simulated)" : "";
        Console.WriteLine(
            Terminal.Printable($"After {trainer.RoundsDone} rounds{label}, the accuracy on {data.Name} is {trainer.Accuracy:F4}.")
        );
    }
}
