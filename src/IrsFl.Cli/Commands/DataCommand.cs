using System.CommandLine;
using IrsFl.Testbed.Datasets;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class DataCommand
{
    private const string Example = "irsfl data get mnist";
    private static readonly Argument<string> Name = new Argument<string>("NAME")
    {
        Description = "The data set.",
    }.AcceptOnlyFromAmong([.. DatasetDownload.Known.Select(known => known.Name)]);
    private static readonly Option<string?> From = Text(
        "--from",
        "URL",
        "A mirror: the address of a folder with the four .gz files."
    );

    public static Command Create() =>
        CommandBuilder.Create(
            "data",
            "Fetch public data sets.",
            Example,
            CommandBuilder
                .Create("get", "Download and verify a data set, and print its folder.", Example, Name, From)
                .Does(
                    (parsed, cancellation) =>
                    {
                        var dataset = DatasetDownload.Known.Single(known => known.Name == parsed.GetValue(Name));
                        using var progress = new ProgressDisplay();
                        dataset.Fetch(parsed.GetValue(From), dataset.Folder, progress.Observer, cancellation);
                        progress.Note($"{dataset.Credit} Use it with: irsfl run --data {dataset.Name}");
                        Console.WriteLine(dataset.Folder);
                    }
                )
        );
}
