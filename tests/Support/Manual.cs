using System.Text.RegularExpressions;

namespace IrsFl.TestSupport;

/// <summary>The manual's pages, and the commands on them.</summary>
internal static class Manual
{
    private const string Groups = "--set calibration.group_rows=4 --set calibration.group_columns=4";

    public static IEnumerable<string> Pages =>
        new[] { "", "docs", "calibration", "firmware-protocol", "soapy-module", "tests" }
            .SelectMany(folder => Directory.GetFiles(Path.Combine(TestData.RepositoryRoot, folder), "*.md"))
            .Select(path => Path.GetRelativePath(TestData.RepositoryRoot, path));

    public static TheoryData<string> PagesWithCommands(bool useDevices, string? except = null) =>
        [
            .. Pages.Where(page =>
                page != except
                && string.Concat(Blocks(page, "sh")) is [_, ..] script
                && Regex.IsMatch(script, "/dev/ttyUSB|irsfl emulate") == useDevices
            ),
        ];

    /// <summary>
    /// Runs a page's 'sh' blocks as written, but on tiny images for two rounds, with the surface calibrated in groups, with
    /// serial ports in the folder, and with a local mirror of the data set that Debian packages.
    /// </summary>
    public static Outcome RunCommands(string page, TempFolder folder)
    {
        Needs.Files("GNU parallel and python3-numpy", "/usr/bin/parallel", "/usr/lib/python3/dist-packages/numpy");
        var script = string.Concat(Blocks(page, "sh"));
        var served = script.Contains("data get", StringComparison.Ordinal) ? TestData.FashionMnist : "";
        using var mirror = new FileServer(name => File.ReadAllBytes(Path.Combine(served, name)));
        ToolTest.WriteImages(folder["cache/data/mnist"]);
        ToolTest.WriteImages(folder["cache/data/fashion-mnist"]);
        Array.ForEach(["off", "on", "plate"], name =>
            folder.Write($"{name}.s1p", $"# GHz S MA R 50\n5 0.5 {60 * name.Length}\n6 0.5 {60 * name.Length}\n")
        );
        Directory.CreateSymbolicLink(folder["calibration"], Path.Combine(TestData.RepositoryRoot, "calibration"));
        Directory.CreateSymbolicLink(folder["examples"], Path.Combine(TestData.RepositoryRoot, "examples"));
        Directory.CreateDirectory(folder["bin"]);
        File.CreateSymbolicLink(folder["bin/python3"], "/usr/bin/python3");
        folder.Write(
            "bin/irsfl",
            $"""
            #!/bin/bash
            case "$1 $2" in
              *--help | "sweep merge") ;;
              "data get") export IRSFL_CACHE=downloads; set -- data get fashion-mnist --from {mirror.Url} ;;
              "run paper" | sweep* | reproduce*) set -- "$@" --set training.rounds=2 ;;
              run* | "init noisy.toml") set -- "$@" --set training.rounds=2 {Groups} ;;
              serve*) set -- "$@" --rounds 2 {Groups} --set {string.Join(" --set ", ServedTrial.Patient)} ;;
              node*) set -- "$@" --data mnist --wait 900 ;;
              calibrate* | aggregate* | doctor*) set -- "$@" {Groups} ;;
            esac
            exec '{ToolTest.Executable}' "$@"
            """
        );
        var start = Subprocess.Describe(
            "bash",
            [
                "-ec",
                $"chmod +x bin/irsfl\ntrap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{script.Replace("/dev/ttyUSB", "./ttyUSB")}",
            ],
            folder.Root
        );
        (start.Environment["PATH"], start.Environment["no_proxy"]) = ($"{folder["bin"]}:{start.Environment["PATH"]}", "127.0.0.1");
        (start.Environment["IRSFL_CACHE"], start.Environment["PYTHONPATH"]) = (
            folder["cache"],
            Path.Combine(TestData.RepositoryRoot, "python")
        );
        return Subprocess.Run(start);
    }

    public static string Text(string page) => File.ReadAllText(Path.Combine(TestData.RepositoryRoot, page));

    public static IEnumerable<string> Blocks(string page, string language) =>
        Regex.Matches(Text(page), $"(?s)```{language}\n(.*?)```").Select(block => block.Groups[1].Value);
}
