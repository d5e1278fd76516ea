using System.Text.RegularExpressions;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;

namespace IrsFl.Drivers.Tests.Commands;

public sealed class ManualTests : ToolTest
{
    public static TheoryData<string> PagesWithCommands => [.. Pages.Where(page => Blocks(page, "sh").Any())];

    private static IEnumerable<string> Pages =>
        new[] { "", "docs", "calibration", "firmware-protocol", "soapy-module" }
            .SelectMany(folder => Directory.GetFiles(Path.Combine(TestData.RepositoryRoot, folder), "*.md"))
            .Select(path => Path.GetRelativePath(TestData.RepositoryRoot, path));

    // Every 'sh' block runs as written, but on tiny images for two rounds, with an emulated board, and with a local mirror
    // of the data set that Debian packages.
    [Theory]
    [MemberData(nameof(PagesWithCommands))]
    public void The_commands_on_a_page_work(string page)
    {
        Needs.Soapy();
        Needs.Files("GNU parallel and python3-numpy", "/usr/bin/parallel", "/usr/lib/python3/dist-packages/numpy");
        var script = string.Concat(Blocks(page, "sh"));
        var served = script.Contains("data get", StringComparison.Ordinal) ? TestData.FashionMnist : "";
        using var mirror = new FileServer(name => File.ReadAllBytes(Path.Combine(served, name)));
        var faults = new FaultPlan(0, Serilog.Core.Logger.None);
        using var published = new BoardEndpoint(Folder["ttyUSB0"], new OpenSourceRisFirmware("1.1", _ => { }), faults);
        using var link = new BoardEndpoint(Folder["ttyUSB1"], new LinkFirmware(16, 16, 1, _ => { }), faults);
        WriteImages(Folder["cache/data/mnist"]);
        WriteImages(Folder["cache/data/fashion-mnist"]);
        Array.ForEach(["off", "on", "plate"], name =>
            Folder.Write($"{name}.s1p", $"# GHz S MA R 50\n5 0.5 {60 * name.Length}\n6 0.5 {60 * name.Length}\n")
        );
        Directory.CreateSymbolicLink(Folder["calibration"], Path.Combine(TestData.RepositoryRoot, "calibration"));
        Directory.CreateSymbolicLink(Folder["examples"], Path.Combine(TestData.RepositoryRoot, "examples"));
        Directory.CreateDirectory(Folder["bin"]);
        File.CreateSymbolicLink(Folder["bin/python3"], "/usr/bin/python3");
        Folder.Write(
            "bin/irsfl",
            $"""
            #!/bin/bash
            case "$1 $2" in
              *--help | "sweep merge") ;;
              "data get") export IRSFL_CACHE=downloads; set -- data get fashion-mnist --from {mirror.Url} ;;
              run* | sweep* | reproduce*) set -- "$@" --set training.rounds=2 ;;
            esac
            exec '{Executable}' "$@"
            """
        );
        var start = Subprocess.Describe(
            "bash",
            [
                "-ec",
                $"chmod +x bin/irsfl\ntrap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{script.Replace("/dev/ttyUSB", "./ttyUSB")}",
            ],
            Folder.Root
        );
        (start.Environment["PATH"], start.Environment["no_proxy"]) = (
            $"{Folder["bin"]}:{start.Environment["PATH"]}",
            "127.0.0.1"
        );
        (start.Environment["IRSFL_CACHE"], start.Environment["PYTHONPATH"]) = (
            Folder["cache"],
            Path.Combine(TestData.RepositoryRoot, "python")
        );
        Assert.NotEmpty(Subprocess.Run(start).Succeeded().Output);
    }

    [Fact]
    public void Bench_files_in_the_manual_are_valid() =>
        Assert.NotEmpty(Pages.SelectMany(page => Blocks(page, "toml").Select(toml => Bench.Parse(toml, page, []))).ToArray());

    [Fact]
    public void Links_lead_to_files() =>
        Assert.All(Pages, page =>
            Assert.All(Regex.Matches(Text(page), @"\]\((?!http)([^)#]+)"), link =>
                Assert.True(
                    Path.Exists(Path.Combine(TestData.RepositoryRoot, Path.GetDirectoryName(page)!, link.Groups[1].Value)),
                    link.Value
                )
            )
        );

    [Fact]
    public void Links_lead_to_headings()
    {
        static string Anchor(Match heading) =>
            Regex.Replace(heading.Groups[1].Value.ToLowerInvariant(), "[^a-z0-9 -]", "").Replace(' ', '-');
        foreach (var page in Pages)
        {
            foreach (Match link in Regex.Matches(Text(page), @"\]\((?!http)([^)#]*)#([^)]+)"))
            {
                var target = link.Groups[1].Value is "" ? page : Path.Combine(Path.GetDirectoryName(page)!, link.Groups[1].Value);
                Assert.True(
                    Regex.Matches(Text(target), "(?m)^#+ (.*)").Select(Anchor).Contains(link.Groups[2].Value),
                    $"{page}: {link.Value}"
                );
            }
        }
    }

    [Fact]
    public void Keys_that_the_manual_names_exist() =>
        Assert.All(
            Pages.SelectMany(page =>
                Regex.Matches(
                    Text(page),
                    @"\b(radio|nodes|receiver|irs|calibration|aggregation|training|bounds|simulation)\.(?!md|json|svg)[a-z][a-z_0-9]+"
                )
            ),
            name => Assert.Contains(name.Value, BenchKey.All.Select(key => key.Name))
        );

    [Fact]
    public void Every_command_has_help_with_an_example()
    {
        IEnumerable<string[]> Within(string[] command) =>
            Regex
                .Matches(
                    Run([.. command, "--help"]).Succeeded().Output.Split("Commands:").ElementAtOrDefault(1)?.Split("Example:")[0]
                        ?? "",
                    @"(?m)^  (\w+)"
                )
                .SelectMany(match => Within([.. command, match.Groups[1].Value]).Prepend([.. command, match.Groups[1].Value]));
        var commands = Within([]).ToArray();
        Assert.InRange(commands.Length, 22, 99);
        Assert.All(commands, command =>
            Assert.Contains(
                $"Example:\n  irsfl {string.Join(' ', command)}",
                Run([.. command, "--help"]).Output.ReplaceLineEndings("\n")
            )
        );
    }

    private static string Text(string page) => File.ReadAllText(Path.Combine(TestData.RepositoryRoot, page));

    private static IEnumerable<string> Blocks(string page, string language) =>
        Regex.Matches(Text(page), $"(?s)```{language}\n(.*?)```").Select(block => block.Groups[1].Value);
}
