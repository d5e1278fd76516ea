using System.IO.Compression;

namespace IrsFl.EndToEnd.Tests;

public sealed class PackageTests : ToolTest
{
    private static string Packages
    {
        get
        {
            var folder = Path.Combine(TestData.RepositoryRoot, "artifacts/package/release");
            Assert.SkipUnless(Directory.Exists(folder), "There are no packages yet; ./test.sh or 'dotnet pack' makes them.");
            return folder;
        }
    }

    [Fact]
    public void The_installed_tool_runs_in_an_awkward_folder_under_a_German_locale()
    {
        Assert.InRange(new FileInfo(Directory.GetFiles(Packages, "irsfl.?.*.nupkg").Max()!).Length, 1, 10_000_000);
        Dotnet("tool", "install", "irsfl", "--tool-path", "tools", "--source", Packages);
        var start = Subprocess.Describe(
            Folder["tools/irsfl"],
            ["run", "--rounds", "2", .. Set("simulation.tx_power_dbm=-10.5"), "--out", "Größe 1"],
            Directory.CreateDirectory(Folder["mes expériences"]).FullName
        );
        (start.Environment["LANG"], start.Environment["LC_ALL"]) = ("de_DE.UTF-8", "de_DE.UTF-8");
        Assert.Matches(@"accuracy over the air +0\.\d{4}", Subprocess.Run(start).Succeeded().Output);
        Assert.Contains("tx_power_dbm = -10.5", Lines("mes expériences/Größe 1/bench.toml"));
        Assert.Matches(@"^\d+\.\d+\.\d+", Subprocess.Run(Folder["tools/irsfl"], "--version").Succeeded().Output);
    }

    [Fact]
    public void The_example_builds_against_the_packed_library_and_learns()
    {
        using (var package = ZipFile.OpenRead(Directory.GetFiles(Packages, "IrsFl.Testbed.*.nupkg").Max()!))
        {
            Assert.Contains(package.Entries, entry => entry.Name == "IrsFl.Testbed.xml");
        }

        // A package folder of its own, or a copy of this version that NuGet cached earlier would be used.
        Dotnet(
            "build",
            Path.Combine(TestData.RepositoryRoot, "examples/own-driver"),
            "--artifacts-path",
            Folder["built"],
            $"-p:RestorePackagesPath={Folder["packages"]}",
            "--disable-build-servers"
        );
        Assert.Matches(@"round 40: .* error 0\.00\d+\s*$", Dotnet(Folder["built/bin/OwnDriver/debug/OwnDriver.dll"]));
    }

    private string Dotnet(params string[] arguments) =>
        Subprocess.Run(Subprocess.Describe("dotnet", arguments, Folder.Root)).Succeeded().Output;
}
