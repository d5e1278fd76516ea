using System.Text.RegularExpressions;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using static IrsFl.TestSupport.Manual;

namespace IrsFl.EndToEnd.Tests;

public sealed class ManualTests : WarmToolTest
{
    private static readonly string Tutorial = Path.Combine("docs", "compare.md");

    public static TheoryData<string> PagesWithoutDevices => PagesWithCommands(useDevices: false, except: Tutorial);

    [Theory]
    [MemberData(nameof(PagesWithoutDevices))]
    public void The_commands_on_a_page_work(string page) => Assert.NotEmpty(RunCommands(page, Folder).Succeeded().Output);

    [Fact]
    public void The_tutorial_compares_a_scheme_with_two_baselines_in_under_30_lines()
    {
        Assert.InRange(Blocks(Tutorial, "sh").Single().Count('\n'), 1, 29);
        RunCommands(Tutorial, Folder).Succeeded();
        string[] curves =
        [
            .. from scheme in new[] { "clipped", "power_control", "truncated" }
            from surface in new[] { "on", "off" }
            select $"\"{scheme}, surface {surface}\"",
        ];
        foreach (var figure in new[] { "rounds", "airtime", "clocktime" })
        {
            var points = Lines($"figures/accuracy-{figure}.csv");
            Assert.All(curves, curve => Assert.Equal(2, points.Count(line => Regex.IsMatch(line, $"^{curve},.*,3$"))));
            Assert.True(File.Exists(Folder[$"figures/accuracy-{figure}.pdf"]));
        }
    }

    [Fact]
    public void Bench_files_in_the_manual_are_valid()
    {
        static BenchUse UseOf(string page, string toml) =>
            !page.EndsWith("computers.md", StringComparison.Ordinal) ? BenchUse.Whole
            : toml.Contains("[receiver]", StringComparison.Ordinal) ? BenchUse.Server
            : BenchUse.Node;
        Assert.NotEmpty(
            Pages.SelectMany(page => Blocks(page, "toml"), (page, toml) => Bench.Parse(toml, page, [], UseOf(page, toml))).ToArray()
        );
    }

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
                    @"\b(radio|nodes|receiver|irs|network|calibration|aggregation|training|bounds|simulation)\.(?!md|json|svg)[a-z][a-z_0-9]+"
                )
            ),
            name => Assert.Contains(name.Value, BenchKey.All.Select(key => key.Name))
        );

    [Fact]
    public void Every_command_has_help_with_an_example()
    {
        var commands = new List<string[]> { Array.Empty<string>() };
        for (var next = 0; next < commands.Count; next++)
        {
            var command = commands[next];
            var help = Run([.. command, "--help"]).Succeeded().Output.ReplaceLineEndings("\n");
            Assert.True(
                command is [] || help.Contains($"Example:\n  irsfl {string.Join(' ', command)}", StringComparison.Ordinal),
                help
            );
            var listed = help.Split("Commands:").ElementAtOrDefault(1)?.Split("Example:")[0] ?? "";
            commands.AddRange(
                Regex.Matches(listed, @"(?m)^  (\w+)").Select(match => (string[])[.. command, match.Groups[1].Value])
            );
        }

        Assert.InRange(commands.Count, 23, 99);
    }
}
